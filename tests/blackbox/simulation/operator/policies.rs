//! Puts the operator's restrictions into policies, an SLA and a table.

use std::sync::Arc;

use scef_core::time::Timestamp;
use scef_engine::Rules;
use scef_policy::{Chain, LoadedPolicy, Module, RULES, Revision, Runtime, STANDARD, Spec};
use serde_json::{Value, json};

use super::restrictions::{CURFEW_CYCLE_SECONDS, CURFEW_SECONDS, Plugin, Restriction};
use super::{OperatorPlan, tariff};

/// Built with release 1's SDK.
const BY_NAME: &[u8] = include_bytes!("../../../fixtures/release-1/by-name.wasm");

pub struct Modules {
    runtime: Runtime,
    standard: Module,
    rules: Module,
    by_name: Module,
}

impl Modules {
    pub fn compile(runtime: &Runtime) -> Self {
        let compile = |component: &[u8]| runtime.compile(component).unwrap();
        Self {
            runtime: runtime.clone(),
            standard: compile(STANDARD),
            rules: compile(RULES),
            by_name: compile(BY_NAME),
        }
    }

    /// The rules of the edition with this number.
    pub fn rules(&self, number: u64, plan: OperatorPlan, restrictions: &[Restriction]) -> Rules {
        let mut conditions = vec!["listed('blocked', device)".to_owned()];
        let mut table = vec!["nobody@acme.example".to_owned()];
        let mut block_list = Vec::new();
        let mut networks = Vec::new();
        for restriction in restrictions {
            match *restriction {
                Restriction::Network(plmn, Plugin::Rules) => {
                    conditions.push(format!("visited_plmn == '{plmn}'"));
                }
                Restriction::Network(plmn, Plugin::Release1) => networks.push(plmn),
                Restriction::LteM => conditions.push("rat == 'lte-m'".to_owned()),
                Restriction::Curfew => {
                    conditions.push(format!("now % {CURFEW_CYCLE_SECONDS} < {CURFEW_SECONDS}"));
                }
                Restriction::Device(device, name, plugin) => {
                    let list = if plugin == Plugin::Rules { &mut table } else { &mut block_list };
                    list.push(name.of(device).as_str().to_owned());
                }
                Restriction::OnlyTheGroup | Restriction::OnlyDevices | Restriction::Fault(_) => {}
            }
        }
        let has = |restriction| restrictions.contains(&restriction);
        let covered = match (has(Restriction::OnlyTheGroup), has(Restriction::OnlyDevices)) {
            (false, false) => json!(["*@acme.example", "4477009000*"]),
            (true, false) => json!(["all@acme.example"]),
            (false, true) => json!(["0@*", "1@*", "2@*", "4477009000*"]),
            (true, true) => json!(["nobody@acme.example"]),
        };

        let deny =
            |when| json!({"when": format!("action == 'downlink' && {when}"), "reason": "no"});
        let settings = json!({"deny": conditions.iter().map(deny).collect::<Vec<_>>()});
        // Every name contains the empty text.
        let traps = Vec::from_iter(has(Restriction::Fault(Plugin::Release1)).then_some(""));
        let lists = json!({"blocked": block_list, "networks": networks, "traps": traps});
        let policies = vec![
            self.policy("standard", number, &self.standard, json!({})),
            self.policy("rules", number, &self.rules, settings),
            self.policy("by-name", number, &self.by_name, lists),
        ];

        let mut chain = Chain::new(number, policies, None);
        if !has(Restriction::Fault(Plugin::Rules)) {
            table.dedup();
            let tables = json!({"blocked": table}).to_string();
            chain = chain.with_tables(serde_json::from_str(&tables).unwrap());
        }
        let sla = json!({
            "apis": ["nidd"],
            "devices": covered,
            "limits": tariff::limits(plan),
            "max_buffer_time": "1h",
            "no_bearer": "trigger",
            "triggers": true,
        });
        Rules { chain: Arc::new(chain), sla: serde_json::from_value(sla).unwrap() }
    }

    fn policy(
        &self,
        name: &str,
        number: u64,
        module: &Module,
        settings: Value,
    ) -> Arc<LoadedPolicy> {
        let settings = serde_json::from_value(settings).unwrap();
        let revision = Revision {
            name: name.parse().unwrap(),
            number,
            previous: None,
            created_at: Timestamp::default(),
            spec: Spec { settings, reuse: true, ..Spec::new(module.digest) },
        };
        Arc::new(LoadedPolicy::new(&self.runtime, revision, module.clone()))
    }
}
