//! `scef rule`, which edits the settings of a `rules` policy one rule at a time.

use anyhow::{Context, Result, bail, ensure};
use scef_admin::client::{AdminClient, ChangeOptions, Refused, catch_refusal};
use scef_admin::types::{Definition, Input, OnError, Open, Plan, Policy, Replay, Revision};
use scef_core::identity::PolicyName;
use serde::Serialize;
use serde_json::{Map, Value, json};

use super::arguments::{ChangeFlags, json_or_file};
use super::connection::Connection;
use super::decisions::describe_replay;
use super::output::{self, cell, printable, row};
use super::rollouts::{describe_in_force, headline};

/// The feature by which every release of the `rules` module is known.
const FEATURE: &str = "cel-rules";

/// The keys of the settings that hold rules.
const LISTS: [&str; 7] =
    ["deny", "limits", "tags", "delivery", "nidd_duration", "cp_parameters", "priority"];

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Deny every request that meets a condition
    Deny {
        /// In CEL, such as "action == 'downlink' && roaming"
        condition: String,
        /// What the partner is told
        message: Option<String>,
        #[command(flatten)]
        edit: EditFlags,
    },
    /// Add a rule at the end of any list
    Add {
        #[arg(value_parser = LISTS)]
        list: String,
        /// Such as {"when": "roaming", "tag": "abroad"}
        #[arg(value_name = "JSON|FILE")]
        rule: String,
        #[command(flatten)]
        edit: EditFlags,
    },
    /// Take a rule out of a list
    Remove {
        #[arg(value_parser = LISTS)]
        list: String,
        /// As `scef rule list` shows it
        index: usize,
        #[command(flatten)]
        edit: EditFlags,
    },
    /// List the rules in force
    List {
        /// The policy that has them
        #[arg(long, default_value = "rules", value_name = "NAME")]
        policy: PolicyName,
    },
}

#[derive(clap::Args)]
pub(super) struct EditFlags {
    /// The policy to change. A new one goes at the end of the chain
    #[arg(long, default_value = "rules", value_name = "NAME")]
    policy: PolicyName,
    /// Change nothing, and show what the change would have done to logged traffic
    #[arg(long, conflicts_with = "shadow")]
    replay: bool,
    /// Run the change as a shadow, and leave the rules in force as they are
    #[arg(long)]
    shadow: bool,
    #[command(flatten)]
    change: ChangeFlags,
}

/// A change to one list.
enum Edit {
    Add(Value),
    Remove(usize),
}

/// What `list --json` prints for each rule.
#[derive(Serialize)]
struct Listed {
    list: &'static str,
    index: usize,
    rule: Value,
}

pub(super) async fn run(connection: &Connection, command: Command) -> Result<()> {
    match command {
        Command::Deny { condition, message, edit } => {
            let rule = match message {
                Some(reason) => json!({"when": condition, "reason": reason}),
                None => json!({"when": condition}),
            };
            change(connection, "deny", Edit::Add(rule), edit).await
        }
        Command::Add { list, rule, edit } => {
            let rule = json_or_file("the rule", Some(&rule))?;
            change(connection, &list, Edit::Add(rule), edit).await
        }
        Command::Remove { list, index, edit } => {
            change(connection, &list, Edit::Remove(index), edit).await
        }
        Command::List { policy } => list(connection, &policy).await,
    }
}

/// The revision in force, if the policy is in the chain.
async fn in_force(client: &AdminClient, name: &PolicyName) -> Result<Option<Revision>> {
    let Policy { revision, features, .. } = match catch_refusal(client.policy(name).await)? {
        Ok(policy) => policy.parse()?,
        Err(refused) if refused.status.as_u16() == 404 => return Ok(None),
        Err(refused) => return Err(refused.into()),
    };
    ensure!(
        features.iter().any(|feature| feature == FEATURE),
        "policy {name} does not run the module `rules`; name another with --policy"
    );
    Ok(Some(revision))
}

/// One list of the settings, which is added if need be. Its key may be in any letter case.
fn list_in<'a>(settings: &'a mut Value, list: &str) -> Result<&'a mut Vec<Value>> {
    let settings = settings.as_object_mut().context("the settings are not an object")?;
    let key = settings.keys().find(|key| key.eq_ignore_ascii_case(list)).cloned();
    let rules = settings.entry(key.unwrap_or_else(|| list.to_owned())).or_insert(json!([]));
    rules.as_array_mut().with_context(|| format!("`{list}` is not a list"))
}

async fn list(connection: &Connection, name: &PolicyName) -> Result<()> {
    let revision = in_force(&connection.client()?, name).await?;
    let mut settings = revision.map_or(json!({}), |revision| revision.settings);
    let mut listed = Vec::new();
    for list in LISTS {
        let rules = list_in(&mut settings, list)?.drain(..).enumerate();
        listed.extend(rules.map(|(index, rule)| Listed { list, index, rule }));
    }

    let rows = listed.iter().map(|Listed { list, index, rule }| {
        let members = rule.as_object().cloned().unwrap_or_default().into_iter();
        let (when, rest): (Map<_, _>, Map<_, _>) =
            members.partition(|(key, _)| key.eq_ignore_ascii_case("when"));
        let when = when.values().next().and_then(Value::as_str).map(|when| when.replace('\n', " "));
        let rest: Vec<_> =
            rest.iter().map(|(key, value)| format!("{key}: {}", cell(value))).collect();
        row![list, index, when, rest]
    });
    connection.print(&listed, output::table(&["list", "index", "when", "then"], rows))
}

async fn change(connection: &Connection, list: &str, edit: Edit, flags: EditFlags) -> Result<()> {
    let EditFlags { policy, replay, shadow, change } = flags;
    let client = connection.client()?;
    let current = in_force(&client, &policy).await?;
    let mut settings = current.as_ref().map_or(json!({}), |revision| revision.settings.clone());

    let rules = list_in(&mut settings, list)?;
    let condition = match edit {
        Edit::Add(rule) if rules.contains(&rule) => {
            return connection.confirm(format_args!("Policy {policy} has this rule already."));
        }
        Edit::Add(rule) => {
            let condition = rule.get("when").and_then(Value::as_str).map(str::to_owned);
            rules.push(rule);
            condition
        }
        Edit::Remove(index) => {
            ensure!(
                index < rules.len(),
                "policy {policy} has no {list}[{index}]; see `scef rule list`"
            );
            rules.remove(index);
            None
        }
    };

    let candidate = definition(current.as_ref(), settings)?;
    let mut options = ChangeOptions::from(change);
    let outcome = async {
        if replay {
            let replay = Replay {
                policy: Some(policy),
                candidate: Some(candidate),
                revision: None,
                slas: Input::raw(Map::new()),
                tables: Default::default(),
                stored_tables: Default::default(),
                partner: None,
                since: None,
            };
            connection.report(&client.replay(&replay).await?, describe_replay)
        } else if shadow {
            // It must not take the place of a rollout that is under way.
            options.must_be_new = options.if_match.is_none();
            let plan =
                Plan { candidate: Some(candidate), canary: None, open_to: Default::default() };
            let rollout = client.put_rollout(&policy, &plan, &options).await?;
            connection.report(&rollout, |rollout| headline(&rollout))
        } else {
            // Somebody else's change since the settings were read must not be undone.
            options.must_be_new = current.is_none();
            let seen = current.map(|revision| revision.revision.to_string());
            options.if_match = options.if_match.or(seen);
            connection
                .report(&client.put_policy(&policy, &candidate, &options).await?, describe_in_force)
        }
    };
    catch_refusal(outcome.await)?.map_err(|refused| pointing(refused, condition.as_deref()).into())
}

/// The policy as it is, but for its settings.
fn definition(current: Option<&Revision>, settings: Value) -> Result<Definition> {
    let mut definition = Definition {
        name: None,
        module: "rules".to_owned(),
        settings: Input::Raw(settings),
        partners: None,
        on_error: OnError::default(),
        reuse: false,
        limits: Input::raw(Map::new()),
        before: None,
    };
    let Some(current) = current else { return Ok(definition) };

    definition.module = current.module.to_string();
    definition.partners.clone_from(&current.partners);
    definition.reuse = current.reuse;
    definition.limits = Input::Raw(serde_json::to_value(&current.limits)?);
    definition.on_error = match &current.on_error {
        Open::Known(on_error) => *on_error,
        Open::Unknown(word) => {
            bail!("this program does not know the policy's `on_error`, {word:?}")
        }
    };
    Ok(definition)
}

/// Shows a condition of one line under the host's complaint, with a mark at the column that it names.
fn pointing(mut refused: Refused, condition: Option<&str>) -> Refused {
    let place = refused.detail.split_once(".when: column ");
    let column = place.and_then(|(_, rest)| rest.split_once(':')?.0.parse::<u16>().ok());
    if let (Some(column), Some(condition)) = (column.map(usize::from), condition) {
        let first_line = printable(condition.lines().next().unwrap_or_default());
        refused.detail += &format!("\n  {first_line}\n  {:>column$}", "^");
    }
    refused
}
