//! Reading a partner's order as one for the simulated network.

use scef_core::identity::excerpt;
use scef_sim::Order;
use scef_web::Problem;
use serde_json::{Map, Value};

use crate::link::VISITED_MME;

/// Reads the JSON of a [`crate::types::Order`]. Returns the action as the partner named it, and the
/// simulator's order.
///
/// The few differences between the two are made up for first, and then the simulator's own type
/// reads the body. So a mistake gets the same error from a sandbox as from `scef sim`.
pub(crate) fn parse(mut body: Map<String, Value>) -> Result<(String, Order), Problem> {
    let action = body.get("action").and_then(Value::as_str).map(excerpt).unwrap_or_default();
    match action.as_str() {
        "roam" if body.get("plmn").is_none_or(Value::is_null) => {
            body.remove("plmn");
            body.insert("action".to_owned(), "move".into());
            body.insert("node".to_owned(), VISITED_MME.into());
        }
        // A device that attaches by itself asks for RDS too.
        "attach" => drop(body.entry("rds").or_insert(true.into())),
        _ => {}
    }

    let order = scef_web::body::parse(Value::Object(body).to_string().as_bytes())?;
    if let Order::Sleep { hold: true, .. } | Order::Lose { .. } = order {
        let reason = "it would make a request wait for a clock that only you move";
        return Err(Problem::invalid("action", reason));
    }
    Ok((action, order))
}

#[cfg(test)]
mod tests {
    use serde_json::json;
    use utoipa::PartialSchema;

    use super::*;
    use crate::types;

    #[test]
    fn every_described_order_is_one_that_the_simulator_takes() {
        let examples = json!({
            "node": VISITED_MME, "rds": false, "plmn_rate": 1, "for": "1h", "length": "1h",
            "data": "a", "base64": false, "exception": true, "reliable": true, "ports": "1-2",
            "application": "meter", "group": "fleet@acme.example", "most": 1,
            "plmn": "26201", "rat": "lte-m",
        });
        let schema = json!(types::Order::schema());
        for variant in schema["oneOf"].as_array().unwrap() {
            let members = variant["properties"].as_object().unwrap();
            let mut body: Map<_, _> =
                members.keys().map(|name| (name.clone(), examples[name].clone())).collect();
            body["action"] = members["action"]["enum"][0].clone();

            let order: types::Order = serde_json::from_value(body.into()).unwrap();
            let sent = serde_json::from_value(json!(order)).unwrap();
            parse(sent).unwrap();
        }
    }
}
