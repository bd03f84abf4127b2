//! Tables and results as people and engines write them.

use flowseal::{Input, Seal, TsvDialect};

use crate::common::*;

const SQL: &str = "SELECT ip, proto, COUNT(*) AS n, SUM(price) AS total FROM t GROUP BY ip, proto";
const STREAM: &str = "ip,proto,price\n10.0.0.1,6,100.10\n10.0.0.1,6,23.20\n2001:db8::1,17,12\n";
const RESULT: &str = "ip,proto,n,total\n10.0.0.1,6,2,123.30\n2001:db8::1,17,1,12.00\n";

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn layouts(clean: &str) -> Vec<Vec<u8>> {
    let quoted = clean.lines().map(|line| format!("\"{}\"\n", line.replace(',', "\",\""))).collect();
    let texts = [
        clean.replace(',', "\t"),
        clean.replace(',', ";"),
        clean.replace(',', "|"),
        clean.replace(',', ", "),
        clean.replace('\n', "\r\n"),
        clean.replace('\n', "\r"),
        clean.replace('\n', "\n\n  \n"),
        clean.trim_end().into(),
        clean.to_uppercase(),
        format!("\u{feff}{clean}"),
        format!("Daily totals, site 4\n\n{clean}"),
        format!("Report,,,\n{clean}"),
        format!("sep=;\r\n{}", clean.replace(',', ";")),
        quoted,
    ];
    let marked = format!("\u{feff}{clean}");
    let binary = [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(clean, u16::to_le_bytes),
        zstd::encode_all(clean.as_bytes(), 1).unwrap(),
    ];
    texts.into_iter().map(String::into_bytes).chain(binary).collect()
}

#[test]
fn every_layout_gives_the_clean_files_verdict() {
    let clean = seal(SQL, STREAM);
    layouts(STREAM).iter().for_each(|stream| assert!(seal(SQL, stream) == clean, "{}", stream.escape_ascii()));
    let headless = RESULT.split_once('\n').unwrap().1;
    layouts(RESULT).iter().chain(&layouts(headless)[..10]).for_each(|result| assert_right(&clean, result));
    layouts(&RESULT.replace("123.30", "123.31")).iter().for_each(|result| assert_wrong(&clean, result, "0.01 more"));
}

#[test]
fn every_spelling_and_naming_gives_the_same_verdict() {
    let seal = seal(SQL, STREAM);
    for result in [
        "Total,N,PROTO,ip\n1.2e1,1.0,udp,2001:DB8:0::1\n123.3,2,TCP,::ffff:10.0.0.1\n",
        "ip,proto,count_star(),sum(price)\n10.0.0.1/32,6,2,123.3\n2001:db8::1/128,17,1,12\n",
        "sum,count,proto,ip\n123.3,2,6,10.0.0.1\n12,1,17,2001:db8::1\n",
        "a,b,c,d\n10.0.0.1,6,2,123.3\n2001:db8::1,17,1,12\n",
        ",ip,proto,n,total,remark\n0,10.0.0.1,6,2,123.3,x\n1,2001:db8::1,17,1,12,y\n",
        "{\"ip\":\"10.0.0.1\",\"proto\":6,\"n\":\"2\",\"total\":123.3}\n{\"total\":\"12\",\"n\":1,\"proto\":\"UDP\",\"ip\":\"2001:db8::1\",\"x\":[{}]}",
        "[\"10.0.0.1\", 6, \"2\", 123.3]\r\n[\"2001:db8::1\", 17, \"1\", 12]\r\n",
    ] {
        assert_right(&seal, result);
    }
}

#[test]
fn other_delimiters_in_the_text_of_a_short_file_stay_text() {
    for rows in ["x,\"p\tq\tr\ts\"\n", "x,\"p\tq\tr\"\ny,\"s\tt\tu\"\n", "x,p;q;r;s\n"] {
        let table = format!("a,b\n{rows}");
        assert_eq!(
            String::from_utf8(exported(&table, flowseal::TableFormat::Csv)).unwrap().replace('"', ""),
            table.replace('"', "")
        );
    }
}

#[test]
fn seventeen_digits_are_exact() {
    let seal = seal("SELECT k, SUM(v) AS v FROM t GROUP BY k", "k,v\n18446744073709551615,12345678901234567\n");
    assert_right(&seal, r#"{"k":18446744073709551615,"v":12345678901234567}"#);
    assert_wrong(&seal, r#"{"k":18446744073709551615,"v":12345678901234566}"#, "1 less");
    assert_wrong(&seal, r#"{"k":18446744073709551614,"v":"12345678901234567"}"#, "spread differently");
    assert_refused(verify(&seal, "18446744073709551615,1.2345678901234568e16"), &["line 1", "float", "CAST"]);
}

fn texts() -> Seal {
    seal("SELECT k, COUNT(*) AS n, SUM(v) AS total FROM t GROUP BY k", "k,v\n,1\n\"\",2\nn,\n\"a\tb \"\"c\"\" \\\",4\n")
}

#[test]
fn null_and_the_empty_string_are_two_keys_in_every_dialect() {
    let seal = texts();
    for result in [
        "k,n,total\n,1,1\n\"\",1,2\nn,1,\n\"a\tb \"\"c\"\" \\\",1,4\n",
        "n,1,\\N\n\\N,1,1\n\"\",1,2\n\"a\tb \"\"c\"\" \\\",1,4\n",
        "k\tn\ttotal\n\t1\t1\n\"\"\t1\t2\nn\t1\t\n\"a\tb \"\"c\"\" \\\"\t1\t4\n",
        "\\N\t1\t1\n\t1\t2\nn\t1\t\\N\na\\tb \"c\" \\\\\t1\t4\n",
        "k,n,total\n,1,1\n\"\",1,2\nn,1,\n\"a\tb \\\"c\\\" \\\\\",1,4\n",
        "{\"n\":1,\"total\":1}\n{\"k\":\"\",\"n\":1,\"total\":2}\n{\"k\":\"n\",\"n\":1,\"total\":null}\n{\"k\":\"a\\tb \\\"c\\\" \\\\\",\"n\":1,\"total\":4}\n",
    ] {
        assert_right(&seal, result);
    }
    assert_wrong(&seal, "k,n,total\n,1,2\n\"\",1,1\nn,1,\n\"a\tb \"\"c\"\" \\\",1,4\n", "spread differently");
}

#[test]
fn a_tsv_that_is_right_only_in_the_other_dialect_is_undecided() {
    let (seal, result) = (seal(COUNT_AND_SUM, "k,v\n\"\",2\nx,3\n"), "\t1\t2\nx\t1\t3\n");
    assert_refused(verify(&seal, result), &["--tsv escaped"]);
    assert!(seal.verify(Input::bytes(result.as_bytes()).tsv(TsvDialect::Escaped)).unwrap().exact);
    assert!(!seal.verify(Input::bytes(result.as_bytes()).tsv(TsvDialect::Quoted)).unwrap().ok);
}

#[test]
fn times_are_instants() {
    let seal = seal(
        "SELECT time_bucket('1h', at) AS hour, day, COUNT(*) FROM t GROUP BY 1, 2",
        "at,day\n2026-01-31 10:59:59.9,2026-01-31\n",
    );
    for hour in
        ["2026-01-31T10:00:00Z", "2026-01-31 10:00:00", "2026-01-31 11:00:00+01", "2026-01-31T04:30:00.000-05:30"]
    {
        assert_right(&seal, format!("{hour},2026-01-31,1"));
    }
    assert_wrong(&seal, "2026-01-31 10:00:00+01,2026-01-31,1", "spread differently");
    assert_refused(
        verify(&seal, "hour,day,n\n2026-01-31 10:00:00,01/02/2026,1"),
        &["result line 2, column 2", "ambiguous", "year first"],
    );
}

#[test]
fn what_cannot_be_read_is_an_error_with_its_place_and_remedy() {
    let seal = seal(SQL, STREAM);
    for (result, parts) in [
        (RESULT.replace("123.30", "402.4 M"), &["result line 2, column 4", "nfdump", "-N"][..]),
        ("10.0.0.1,6,2,402.4 M\n".into(), &["result line 1, column 4", "nfdump"]),
        (RESULT.replace("12.00", "12.001"), &["result line 3, column 4", "decimal(38, 2)"]),
        (RESULT.replace("123.30", "\"1,12,3.30\""), &["line 2", "thousands separator"]),
        (RESULT.replace("10.0.0.1", "10.0.0.256"), &["line 2, column 1", "not an IP address"]),
        (RESULT.replace(",17,", ",quic,"), &["line 3, column 2", "protocol"]),
        (RESULT.replace(",12.00", ""), &["line 3", "3 fields"]),
        (RESULT.replace("12.00", "\"12"), &["line 3", "never closed"]),
        ("10.0.0.9,6\n10.0.0.1,6,2,123.3\n2001:db8::1,17,1,12\n".into(), &["line 1", "2 fields"]),
        ("ip,proto,n\n10.0.0.1,6,2\n".into(), &["result has no column \"total\""]),
        ("".into(), &["result is empty"]),
        ("{\"ip\":\"::1\",\"proto\":6,\"n\":1,\"total\":1,\"n\":2}".into(), &["line 1", "twice"]),
        ("{\"ip\":\"::1\",\"proto\":6,\"n\":1,\"total\":1}\n{\"ip\":".into(), &["line 2", "not JSON"]),
        ("{\"ip\":[1],\"proto\":6,\"n\":1,\"total\":1}".into(), &["line 1", "nested"]),
        ("\0\x01\x02\x03\0\0\0\0".into(), &["not in a known format"]),
        ("BZh91AY&SY".into(), &["bzip2"]),
    ] {
        assert_refused(verify(&seal, result), parts);
    }
}

#[test]
fn a_late_value_of_another_type_names_the_cast_that_reads_it() {
    let stream = format!("k,v\n{}1,2.5\n", "1,2\n".repeat(300_000));
    assert_refused(
        sealer(COUNT_AND_SUM).seal([Input::bytes(stream.as_bytes())]),
        &["line 300002, column 2", "CAST(v AS DECIMAL"],
    );
    assert_right(&seal("SELECT SUM(CAST(v AS DECIMAL(9, 1))) FROM t", stream), "600002.5");
}

#[test]
fn another_encoding_must_be_named() {
    let (seal, result) = (seal(COUNT_AND_SUM, "k,v\nZoë,1\n"), b"k,n,total\nZo\xeb,1,1\n");
    assert_refused(verify(&seal, result), &["line 2", "--encoding"]);
    assert!(seal.verify(Input::bytes(result).encoding("windows-1252").unwrap()).unwrap().exact);
}

#[test]
fn limits_are_refused_without_reading_on() {
    let seal = seal(SQL, STREAM);
    let endless =
        |start: &'static str, byte| Input::reader(std::io::Read::chain(start.as_bytes(), std::io::repeat(byte)));
    assert_refused(sealer(SQL).seal([endless(STREAM, b'x')]), &["line 5", "16 MiB"]);
    assert_refused(sealer(SQL).seal([endless("ip,proto,price\n\"", b'\n')]), &["line 2", "16 MiB"]);
    assert_refused(verify(&seal, ",".repeat(20_000)), &["16384 columns"]);
    assert_refused(verify(&seal, format!("{{\"ip\":{}", "[".repeat(100_000))), &["line 1", "not JSON"]);
}

#[test]
fn a_folder_of_parts_is_one_table() {
    let folder = tempfile::tempdir().unwrap();
    let lines: Vec<_> = RESULT.split_inclusive('\n').collect();
    for (name, text) in [
        ("_SUCCESS", "junk".into()),
        (".part-0.crc", "junk".into()),
        ("part-0", String::new()),
        ("part-1", lines[..2].concat()),
        ("part-2", [lines[0], lines[2]].concat()),
    ] {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    let seal = seal(SQL, STREAM);
    assert!(seal.verify(folder.path()).unwrap().exact);
    std::fs::write(folder.path().join("part-3"), lines[1]).unwrap();
    let reason = &seal.verify(folder.path()).unwrap().reasons[0];
    assert!(reason.contains("part-1 line 2") && reason.contains("part-3 line 1"), "{reason}");
}

#[test]
#[cfg_attr(not(feature = "arrow"), ignore = "needs the arrow feature")]
fn every_written_format_reads_back_exactly_and_damage_is_an_error() {
    use flowseal::TableFormat::*;
    use flowseal::{Exporter, Output};
    let stream = "k,ip,at,day,clock,flag,v\n=1+1,10.0.0.1,2026-01-31T10:00:00.000000001Z,2026-01-31,10:00:01,true,-1.50\n\"\",::1,,,,,\n,,,,,false,2\n\"\\N\t\"\"\n\",,,,,,3\n";
    let sql = "SELECT k, ip, at, day, clock, flag, COUNT(*), SUM(v) FROM t GROUP BY ALL";
    let direct = seal(sql, stream);
    for format in [Csv, Tsv, JsonLines, Parquet, Arrow] {
        let mut bytes = Vec::new();
        Exporter::new().export([Input::bytes(stream.as_bytes())], Output::writer(&mut bytes).format(format)).unwrap();
        assert!(seal(sql, &bytes) == direct, "{format:?}");
        assert!(sealer(sql).seal([Input::reader(&bytes[..])]).unwrap() == direct, "{format:?}");
        if matches!(format, Parquet | Arrow) {
            assert_refused(sealer(sql).seal([Input::bytes(&bytes[..bytes.len() - 5])]), &["cut short or damaged"]);
        }
    }
}

fn exported(input: &str, format: flowseal::TableFormat) -> Vec<u8> {
    let mut bytes = Vec::new();
    let output = flowseal::Output::writer(&mut bytes).format(format);
    flowseal::Exporter::new().export([Input::bytes(input.as_bytes())], output).unwrap();
    bytes
}

#[test]
fn codes_that_look_like_numbers_keep_their_spelling() {
    let codes = "phone,grade,id,version,day\n+4912,F,12e3,1.1,01/02/2024\n+4913,T,1e2,1.10,02/01/2024\n";
    assert_eq!(exported(codes, flowseal::TableFormat::Csv), codes.as_bytes());
    let by_version = sealer("SELECT version, COUNT(*) FROM t GROUP BY 1").seal([Input::bytes(codes.as_bytes())]);
    assert_refused(by_version, &["line 3", "CAST(version AS TEXT)"]);
    let by_day = sealer("SELECT day, COUNT(*) FROM t GROUP BY 1").seal([Input::bytes(codes.as_bytes())]);
    assert_refused(by_day, &["line 2", "ambiguous"]);

    let strings = seal(COUNT_AND_SUM, "{\"k\":\"1.1\",\"v\":\"0.5\"}\n{\"k\":\"1.10\",\"v\":\"2\"}\n");
    assert_right(&strings, "1.1,1,0.5\n1.10,1,2\n");
    assert_wrong(&strings, "1.1,2,2.5\n", "spread differently");
}

#[test]
fn a_dirty_number_is_refused_with_its_line_and_a_remedy_that_works() {
    let stream = "k,v\na,1\nb,N/A\n";
    let remedy = "CAST(nullif(CAST(v AS TEXT), 'N/A') AS BIGINT)";
    assert_refused(sealer(COUNT_AND_SUM).seal([Input::bytes(stream.as_bytes())]), &["line 3", remedy]);
    assert_right(&seal(&format!("SELECT SUM({remedy}) FROM t"), stream), "1\n");
}

#[test]
fn a_spreadsheets_empty_row_is_no_accusation() {
    assert_refused(verify(&seal(COUNT_AND_SUM, "k,v\na,1\n"), "k,n,total\na,1,1\n,,\n"), &["line 3", "empty row"]);
}

#[test]
fn a_part_without_rows_merges_whatever_types_it_was_given() {
    let (full, empty) = ("k,v\n1,2.5\n", "k,v\n");
    for [first, second] in [[full, empty], [empty, full]] {
        let mut sum = seal(COUNT_AND_SUM, first);
        sum.merge(&seal(COUNT_AND_SUM, second)).unwrap();
        assert_right(&sum, "1,1,2.5\n");
        let sketch =
            |text: &str| flowseal::Sketcher::new(&key(0), "k").weight("v").sketch([Input::bytes(text.as_bytes())]);
        let mut sum = sketch(first).unwrap();
        sum.merge(&sketch(second).unwrap()).unwrap();
        assert_eq!(sum, sketch(full).unwrap());
    }
}

#[test]
fn a_repair_copies_other_json_values_as_they_are() {
    let sealed = sealer(COUNT_AND_SUM).repair(1).seal([Input::bytes(b"k,v\n1,2\n")]).unwrap();
    let row =
        |total| format!("{{\"k\":1,\"n\":1,\"total\":{total},\"b\":true,\"q\":1.50,\"more\":{{\"a\":[\"1\"]}}}}\n");
    let mut mended = Vec::new();
    assert!(
        sealed
            .verifier()
            .repair(Input::bytes(row(3).as_bytes()), flowseal::Output::writer(&mut mended))
            .unwrap()
            .written
    );
    assert_eq!(mended, row(2).as_bytes());
}

#[test]
fn a_row_that_holds_words_of_the_query_is_no_header() {
    for (sql, stream) in [
        ("SELECT COUNT(*) AS n FROM orders", "id,name\n1,orders\n2,bob\n"),
        ("SELECT COUNT(*) AS n FROM orders", "name\nn\ncount\n"),
        ("SELECT COUNT(a) AS n FROM t", "a,b\nt,n\nx,y\n"),
        ("SELECT COUNT(a) AS n FROM t", "Site,north\na,b\nt,n\nx,y\n"),
        ("SELECT SUM(b) AS n FROM t WHERE a = 'x'", "Table,a\na,b\nx,2\n"),
        (r#"SELECT SUM("count") AS n FROM t"#, "Report,daily\ngroup,count\nx,2\n"),
    ] {
        assert_right(&seal(sql, stream), "n\n2\n");
    }
}

#[test]
fn a_space_before_text_without_a_header_is_padding_only_with_a_note() {
    let seal = seal("SELECT COUNT(*) AS n, k FROM t GROUP BY k", "k\nb\n");
    for (result, is_right, hint) in [("1, b\n", true, "taken for padding"), ("1\t b\n", false, "--trim")] {
        let verdict = verify(&seal, result).unwrap();
        assert!(verdict.ok == is_right && verdict.notes.iter().any(|note| note.contains(hint)), "{verdict:?}");
    }
}

#[test]
fn a_late_escape_in_tsv_needs_its_dialect() {
    let stream = |last: &str| format!("k\tv\n{}{last}\t1\n", "plain text\t1\n".repeat(100_000));
    assert_refused(
        sealer(COUNT_AND_SUM).seal([Input::bytes(stream(r"O\'Brien").as_bytes())]),
        &["line 100002", "--tsv escaped"],
    );
    assert_right(&seal(COUNT_AND_SUM, stream(r"C:\Users")), "plain text,100000,100000\nC:\\Users,1,1\n");
}

#[test]
fn a_late_member_is_never_left_out_in_silence() {
    let stream = "{\"name\":\"some text here\"}\n".repeat(60_000) + "{\"refund\":1}\n";
    let input = || [Input::bytes(stream.as_bytes())];
    assert_refused(sealer("SELECT * FROM t").seal(input()), &["line 60001", "--columns name,refund"]);
    let mut copy = Vec::new();
    sealer("SELECT COUNT(name) FROM t").forward(flowseal::Output::writer(&mut copy)).seal(input()).unwrap();
    assert!(copy.starts_with(b"name,refund\n") && copy.ends_with(b"\n,1\n"));
}
