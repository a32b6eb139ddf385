//! The files of rows that commands take.

use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use scef_admin::client::RowsBody;
use scef_admin::table_file::{CsvOptions, read_csv, read_json};
use scef_policy::tables::{Batch, Checked, Purpose, TableName, Tables};

use super::arguments::read_bytes;
use super::output::printable;

/// How to read a CSV file.
#[derive(clap::Args)]
#[command(next_help_heading = "CSV")]
pub(super) struct CsvFlags {
    /// Whether the first line names the columns [default: worked out]
    #[arg(
        long,
        value_parser = PossibleValuesParser::new(["present", "absent"]).map(|word| word == "present")
    )]
    header: Option<bool>,
    /// The column that has the keys, by name or number [default: the first]
    #[arg(long, value_name = "COLUMN")]
    key_column: Option<String>,
    /// Columns that are not text, such as quota:number,active:boolean,extra:json
    #[arg(long, value_name = "COLUMN:TYPE,...")]
    types: Option<String>,
    /// The encoding, unless it is UTF-8, UTF-16 or Windows-1252
    #[arg(long)]
    charset: Option<String>,
}

impl From<CsvFlags> for CsvOptions {
    fn from(CsvFlags { header, key_column, types, charset }: CsvFlags) -> Self {
        Self { header, key: key_column, types, charset }
    }
}

/// Tables that a command is to use.
#[derive(clap::Args)]
pub(super) struct SuppliedTables {
    /// A table's rows, from a file of CSV or JSON
    #[arg(long, value_name = "NAME=FILE", value_parser = parse_supplied)]
    table: Vec<(TableName, PathBuf)>,
}

fn parse_supplied(text: &str) -> Result<(TableName, PathBuf)> {
    let Some((name, file)) = text.split_once('=') else { bail!("write it as NAME=FILE") };
    Ok((name.parse()?, file.into()))
}

impl SuppliedTables {
    pub(super) fn read(&self) -> Result<Tables> {
        let mut tables = Vec::new();
        for (name, file) in &self.table {
            ensure!(tables.iter().all(|(other, _)| other != name), "--table {name} is given twice");
            tables.push((name.clone(), read_rows(file, CsvOptions::default())?.into()));
        }
        Ok(tables.into_iter().collect())
    }
}

/// Reads a file for a host to check. `-` is standard input.
pub(super) fn read_body(file: &Path, csv: CsvOptions) -> Result<RowsBody> {
    let mut bytes = Vec::new();
    if file == Path::new("-") {
        std::io::stdin().read_to_end(&mut bytes).context("cannot read standard input")?;
    } else {
        bytes = read_bytes(file)?;
    }

    // What comes before the first visible character may be a byte-order mark, or half of UTF-16.
    let is_json = bytes.iter().find(|byte| byte.is_ascii_graphic()) == Some(&b'{')
        || file.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("json"));
    Ok(if is_json { RowsBody::Json(bytes.into()) } else { RowsBody::Csv(bytes.into(), csv) })
}

/// Reads and checks a file here, and prints any warnings.
pub(super) fn read_rows(file: &Path, csv: CsvOptions) -> Result<Batch> {
    let checked = match read_body(file, csv)? {
        RowsBody::Json(bytes) => read_json(&bytes, Purpose::Table),
        RowsBody::Csv(bytes, options) => read_csv(&bytes, &options, Purpose::Table),
    };
    let Checked { batch, warnings } = checked.with_context(|| file.display().to_string())?;
    for warning in warnings {
        eprintln!("warning: {}: {}", file.display(), printable(&warning));
    }
    Ok(batch)
}
