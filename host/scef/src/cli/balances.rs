//! `scef balance`.

use anyhow::Result;
use scef_admin::client::{Answer, BalancePages, Refused};
use scef_admin::types::{Balance, BalanceFilter, BalanceScope, ChangeNote, Reset, TopUp};
use scef_core::identity::PartnerId;
use serde_json::{Value, json};

use super::arguments::one_of;
use super::connection::Connection;
use super::output::{self, row};

const HEADINGS: [&str; 11] = [
    "of",
    "name",
    "tier",
    "direction",
    "per",
    "unit",
    "limit",
    "top-ups",
    "used",
    "remaining",
    "resets at",
];

/// A longer list is printed as several tables, so that no fleet has to fit in memory.
const TABLE_ROWS: usize = 10_000;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// List what is left of each limit of a partner, its pools and its devices
    List(List),
    /// Raise a limit until its period ends, or for one window
    TopUp {
        #[command(flatten)]
        target: Target,
        /// In the limit's unit
        #[arg(value_parser = clap::value_parser!(u64).range(1..))]
        amount: u64,
    },
    /// Set a limit's usage to 0
    Reset(Target),
}

#[derive(clap::Args)]
pub(super) struct List {
    partner: PartnerId,
    /// Only this device's
    #[arg(long, value_name = "NAME")]
    device: Option<String>,
    /// Only those of the limit with this name
    #[arg(long, value_name = "NAME")]
    limit: Option<String>,
    /// Only those with this scope
    #[arg(long, value_parser = one_of::<BalanceScope>(&["device", "partner", "pool"]))]
    scope: Option<BalanceScope>,
    /// Ask as the partner, at this T8 root. Its secret is read from SCEF_SECRET
    #[arg(long, value_name = "URL")]
    server: Option<String>,
    /// List those of the partner's sandbox there
    #[arg(long, requires = "server")]
    sandbox: bool,
}

#[derive(clap::Args)]
pub(super) struct Target {
    partner: PartnerId,
    /// The limit's name, as `list` shows it
    limit: String,
    /// The device, by external identifier or MSISDN. Leave it out for a partner's or a pool's limit
    #[arg(long, value_name = "NAME")]
    device: Option<String>,
    /// The subscriber that is meant, if several are configured under that name
    #[arg(long, requires = "device")]
    imsi: Option<String>,
    /// A request with the same id counts only once [default: a random one]
    #[arg(long)]
    id: Option<String>,
    /// Why, for the audit log
    #[arg(long, short = 'm')]
    reason: Option<String>,
}

pub(super) async fn run(connection: &Connection, command: Command) -> Result<()> {
    match command {
        Command::List(arguments) => list(connection, arguments).await,
        Command::TopUp { target, amount } => adjust(connection, target, Some(amount)).await,
        Command::Reset(target) => adjust(connection, target, None).await,
    }
}

async fn list(connection: &Connection, arguments: List) -> Result<()> {
    let List { partner, device, limit, scope, server, sandbox } = arguments;
    let filter = BalanceFilter { device, name: limit, scope, ..BalanceFilter::default() };
    let pages = match server {
        Some(root) => {
            let client = super::sandbox::log_in(&root, &partner, connection.ca.clone()).await?;
            BalancePages::own(client, &partner, sandbox, filter)
        }
        None => connection.client()?.balances(&partner, filter),
    };
    if connection.json { print_json(pages).await } else { print_tables(pages).await }
}

/// Prints one array, with a line for each balance.
async fn print_json(mut pages: BalancePages) -> Result<()> {
    let mut last: Option<Value> = None;
    while let Some(page) = pages.next_page().await? {
        for balance in serde_json::from_value::<Vec<Value>>(page.json)? {
            match last.replace(balance) {
                Some(previous) => output::print(format_args!("  {previous},"))?,
                None => output::print("[")?,
            }
        }
    }
    output::print(last.map_or_else(|| "[]".to_owned(), |last| format!("  {last}\n]")))
}

async fn print_tables(mut pages: BalancePages) -> Result<()> {
    let mut rows = Vec::new();
    while let Some(page) = pages.next_page().await? {
        for balance in page.parse()? {
            if rows.len() == TABLE_ROWS {
                output::print(output::table(&HEADINGS, rows.drain(..)) + "\n")?;
            }
            rows.push(to_row(&balance));
        }
    }
    output::print(output::table(&HEADINGS, rows))
}

/// Makes a top-up of `amount` or, without one, a reset.
async fn adjust(connection: &Connection, target: Target, amount: Option<u64>) -> Result<()> {
    let Target { partner, limit, device, imsi, id, reason } = target;
    let key = id.unwrap_or_else(|| hex::encode(rand::random::<[u8; 16]>()));
    let id = Some(key.clone());
    let note = ChangeNote { author: None, reason };

    let client = connection.client()?;
    let outcome: Result<Answer<Balance>> = match amount {
        Some(amount) => {
            client.top_up(&partner, &TopUp { device, imsi, limit, amount, id }, &note).await
        }
        None => client.reset_usage(&partner, &Reset { device, imsi, limit, id }, &note).await,
    };
    let answer = outcome.map_err(|error| match error.downcast_ref::<Refused>() {
        Some(refusal) if !refusal.status.is_server_error() => error,
        _ => error.context(format!("it may have counted; to try again safely, add --id {key}")),
    })?;
    connection.report(&answer, |balance| output::table(&HEADINGS, [to_row(&balance)]))
}

fn to_row(balance: &Balance) -> Vec<String> {
    let owner = match (&balance.device, &balance.pool) {
        (Some(device), _) if balance.scope == "device" => device.clone(),
        (_, Some(pool)) => format!("pool {pool}"),
        _ => balance.scope.clone(),
    };
    let amount = |amount: u64| if balance.unlimited { json!("unlimited") } else { json!(amount) };
    row![
        owner,
        balance.name,
        balance.tier,
        balance.direction,
        balance.period.as_ref().or(balance.window.as_ref()),
        balance.unit,
        amount(balance.limit),
        balance.top_ups,
        balance.used,
        amount(balance.remaining),
        balance.resets_at,
    ]
}
