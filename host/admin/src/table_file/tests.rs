//! Files as spreadsheets and CRMs save them.

use scef_policy::tables::{Checked, Purpose, Rows};
use serde_json::{Value, json};

use super::*;

fn read_with(file: impl AsRef<[u8]>, parameters: &str) -> Result<Checked, FileError> {
    let options = CsvOptions::from_media_type(&format!("text/csv; {parameters}"))?;
    read_csv(file.as_ref(), &options, Purpose::Table)
}

fn as_json(checked: Checked) -> Value {
    serde_json::to_value(Rows::from(checked.batch)).unwrap()
}

#[track_caller]
fn rows(file: impl AsRef<[u8]>) -> Value {
    as_json(read_with(file, "").unwrap())
}

#[track_caller]
fn assert_refused(file: impl AsRef<[u8]>, beginning: &str) {
    let error = read_with(file, "").err().expect("it was accepted").to_string();
    assert!(error.starts_with(beginning), "{error}");
}

#[track_caller]
fn assert_warns(file: impl AsRef<[u8]>, part: &str) {
    let warnings = read_with(file, "").unwrap().warnings;
    assert!(warnings.iter().any(|warning| warning.contains(part)), "{warnings:?}");
}

#[test]
fn a_table_reads_the_same_however_it_was_saved() {
    let plain = "msisdn,plan,plmn\n447700900001,Größe €,00101\n447700900002,\"a,b;c\",26201\n";
    let semicolons = "msisdn;plan;plmn\n447700900001;Größe €;00101\n447700900002;\"a,b;c\";26201";
    let tabs = "msisdn\tplan\tplmn\n447700900001\tGröße €\t00101\n447700900002\ta,b;c\t26201\n";
    let padded = "\n msisdn , plan,plmn,,\n,,\n\u{a0}447700900001 , \"Größe €\" ,'00101\n \n\
                  +44 7700 900002,\"a,b;c\",\"=\"\"26201\"\"\"\n";
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let files: [Vec<u8>; 13] = [
        plain.into(),
        semicolons.into(),
        tabs.into(),
        padded.into(),
        format!("\u{feff}{plain}").into(),
        plain.replace('\n', "\r\n").into(),
        plain.replace('\n', "\r").into(),
        format!("sep=;\r\n{semicolons}").into(),
        format!("Customers,,\n\n{plain}").into(),
        utf16(&format!("\u{feff}{tabs}"), u16::to_le_bytes),
        utf16(&format!("\u{feff}{tabs}"), u16::to_be_bytes),
        utf16(tabs, u16::to_le_bytes),
        encoding_rs::WINDOWS_1252.encode(semicolons).0.into(),
    ];

    let expected = json!({
        "447700900001": {"plan": "Größe €", "plmn": "00101"},
        "447700900002": {"plan": "a,b;c", "plmn": "26201"},
    });
    for file in files {
        assert_eq!(rows(&file), expected, "{}", String::from_utf8_lossy(&file));
    }
}

#[test]
fn one_column_is_a_list_and_its_first_key_is_never_lost() {
    let list = json!({"m1@acme.example": true, "447700900001": true});
    assert_eq!(rows("m1@ACME.example\n+447700900001"), list);
    assert_eq!(rows("External ID\nm1@acme.example\n447700900001\n"), list);
    assert_eq!(rows("acme\nglobex\n"), json!({"acme": true, "globex": true}));
    assert_eq!(rows("msisdn\n"), json!({}));

    assert_eq!(rows("acme\n00101\n"), json!({"acme": true, "00101": true}));
    assert_warns("Rufnummer\n447700900001\n", "line 1: \"Rufnummer\" is unlike the other keys");
}

#[test]
fn a_header_names_the_members_and_may_give_their_types() {
    assert_eq!(rows("00101,home\n26201,\n"), json!({"00101": "home", "26201": ""}));
    assert_eq!(rows("00101,a,b\n"), json!({"00101": ["a", "b"]}));
    assert_eq!(rows("key,value:number\na,1.5\n"), json!({"a": 1.5}));
    assert_eq!(
        rows("Kunde,quota:number,active:boolean\na,10,TRUE\nb,,no\n"),
        json!({"a": {"quota": 10, "active": true}, "b": {"active": false}})
    );

    let crm = "Name;MSISDN;Quota\nPump 1;447700900001;10\n";
    assert_warns(crm, "name \"MSISDN\" as the key");
    assert_warns(crm, "you may want Quota:number");
    let checked = read_with(crm, "key=msisdn; types=\"quota:number\"").unwrap();
    assert_eq!(checked.warnings, [""; 0]);
    assert_eq!(as_json(checked), json!({"447700900001": {"Name": "Pump 1", "Quota": 10}}));
}

#[test]
fn a_first_line_that_could_be_either_needs_an_option() {
    let file = "acme,gold\nglobex,silver\n";
    assert_refused(file, "line 1: it could be a header or a row");
    let read = |parameters| as_json(read_with(file, parameters).unwrap());
    assert_eq!(read("header=absent"), json!({"acme": "gold", "globex": "silver"}));
    assert_eq!(read("header=present"), json!({"globex": {"gold": "silver"}}));
}

#[test]
fn what_is_spoilt_is_refused_by_line() {
    assert_refused(
        "msisdn\r\n\r\n447700900001\r\n\r\n4.477E+11\r\n",
        "line 5: \"4.477E+11\" is a long",
    );
    assert_refused("4,477E+11\n", "line 1: \"4,477E+11\" is a long");
    assert_refused("447700900001.0\n", "line 1: \"447700900001.0\" was a key");
    assert_refused("key\n#N/A\n", "line 2: \"#N/A\" was a key");
    assert_refused(
        "key,a\n1,\"x\ny\"\n1,z\n",
        "line 4: the key \"1\" is also at line 2, with another",
    );
    assert_refused("key,a\n1,\"x\n2,y\n", "line 2: a quote is never closed");
    assert_refused("key,a\n1,x,y\n", "line 2: it has 3 cells");
    assert_refused("key,a\n,x\n", "line 2: the key \"\" is empty");
    assert_refused("key,a:number\n1,\"1,5\"\n", "line 2: column \"a\": \"1,5\" is not a number");
    assert_refused("key,a,a\n", "line 1: two columns are called \"a\"");
    assert_refused(" \n", "it is empty");
    assert_refused(b"PK\x03\x04\x14\0\x06\0", "it is not text");
}

#[test]
fn keys_that_would_match_no_device_are_pointed_out() {
    assert_warns("07700900001\n07700900002\n", "line 1: the key \"07700900001\" matches no MSISDN");
    assert_warns("4477 0090 0001\n", "matches no MSISDN");
    assert_warns("M1@ACME.EXAMPLE\n", "the same capitals");
    assert_warns(
        "447700900001\n+447700900001\n",
        "line 2: the key \"447700900001\" is also at line 1",
    );
    assert_eq!(read_with("00101\n2030-01-01\n447700900001\n", "").unwrap().warnings, [""; 0]);
}

#[test]
fn an_export_reads_back_the_same_and_holds_no_formula() {
    let texts = [
        "=1+1",
        "+cmd",
        "-2",
        "@SUM(A1)",
        "'quoted'",
        "'",
        "=\"0\"",
        "4.477E+11",
        "#N/A",
        "a;b",
        "a,b",
        "\"a\"",
        "007",
        "msisdn",
        "sep=;",
        "true",
        "é",
    ];
    let table = |value: &dyn Fn(&str) -> Value| -> Value {
        texts.iter().map(|text| (text.to_string(), value(text))).collect()
    };
    let tables = [
        json!({}),
        table(&|_| json!(true)),
        table(&|text| json!(text)),
        table(&|text| json!({"a": text, "b c": -1.5, "d": false, "e": [text], "f": null})),
        table(&|text| json!({text: 1})),
        json!({"a": " padded ", "b": "two\r\nlines", "c": "\t=1", "d": ""}),
        json!({"a": "", "b": "x"}),
        json!({"a": -1, "b": false, "c": {}, "d": {"value": 1}}),
        (0..9000).map(|number| (format!("m{number}@acme.example"), json!(number))).collect(),
    ];

    for table in tables {
        let original: Rows = serde_json::from_value(table.clone()).unwrap();
        let file: String = Export::csv(original.clone()).collect();
        assert_eq!(rows(&file), table, "{file:.2000}");

        let mut parser = csv::ReaderBuilder::new().has_headers(false).from_reader(file.as_bytes());
        for record in parser.records() {
            let record = record.unwrap();
            assert!(!record.iter().any(|cell| cell.starts_with(['=', '+', '-', '@', '\t', '\r'])));
        }

        let file: String = Export::json(original).collect();
        assert_eq!(as_json(read_json(file.as_bytes(), Purpose::Table).unwrap()), table);
    }
}

#[test]
fn json_keeps_long_numbers_and_names_what_is_wrong() {
    let read = |text: &str| read_json(text.as_bytes(), Purpose::Table);
    let checked =
        read(r#"{"rows": {"a": { "iccid": 89440000000000000001, "b": "c d" }}}"#).unwrap();
    assert_eq!(checked.batch.as_str(), "a\t{\"iccid\":89440000000000000001,\"b\":\"c d\"}\n");

    let deep = format!(r#"{{"rows": {{"a": {}{}}}}}"#, "[".repeat(33), "]".repeat(33));
    let mistakes = [
        (r#"{"rows": {"a": null}}"#, "row 1: the key \"a\" has the value null"),
        (r#"{"rows": {"a": 1, " a": 2}}"#, "row 2: the key \"a\" is also at row 1"),
        (r#"{"rows": {"a\nb": 1}}"#, "control character"),
        (r#"{"rows": {"a": 1e999}}"#, "cannot be read"),
        (r#"{"a": true}"#, "\"a\" must be inside \"rows\""),
        (r#"{"rows": {"a": 1}"#, "not valid JSON"),
        (&deep, "nests over 32 deep"),
    ];
    for (text, part) in mistakes {
        let error = read(text).err().expect(text).to_string();
        assert!(error.contains(part), "{error}");
    }
}
