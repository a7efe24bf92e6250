//! The header and first rows of a table, found without settings.

use wearline_ingest::DecodeContext;
use wearline_ingest::files::{self, Preview};

use crate::binary_files::{gzip, seed};

fn preview(content: impl AsRef<[u8]>) -> Preview {
    let saved = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&saved, content).unwrap();
    files::preview(saved.path(), &DecodeContext::default(), 2).unwrap().remove(0)
}

#[test]
fn a_preview_finds_the_separator_and_the_header() {
    let cases = [
        ("Date of stop;Line name\n02.03.2026 08:00;Filler 1\n", "Date of stop|Line name", "02.03.2026 08:00|Filler 1"),
        ("Report\nPrinted;2026-04-01\nDay;a;b\n;°C;bar\n2026-03-02;1,5;2,5\n", "Day|a|b", "2026-03-02|1,5|2,5"),
        (
            "Day,P1,,P2,\n,Vib,Temp,Vib,Temp\n2026-03-02,1,2,3,4\n",
            "Day|P1 Vib|P1 Temp|P2 Vib|P2 Temp",
            "2026-03-02|1|2|3|4",
        ),
        ("Day,1,2\n2026-03-02,5,6\n", "Day|1|2", "2026-03-02|5|6"),
        (
            "2026-03-02T08:00:00Z|spindle|TOO HOT\n2026-03-03T08:00:00Z|door|OPEN\n",
            "||",
            "2026-03-02T08:00:00Z|spindle|TOO HOT",
        ),
        ("1 1 0.5\n1 2 0.6\n", "||", "1|1|0.5"),
        (r#"{"at":1,"data":{"x":2.5}}"#, "at|data.x", "1|2.5"),
    ];
    for (text, columns, first_row) in cases {
        let found = preview(text);
        assert_eq!((found.columns.join("|"), found.rows[0].join("|")), (columns.into(), first_row.into()), "{text}");
    }
}

#[test]
fn a_preview_looks_into_packed_files_and_stops_early() {
    let found = preview(gzip(seed("stops.ods")));
    assert_eq!((found.sheet.as_deref(), found.header_row, found.is_complete), (Some("Stops"), Some(2), true));
    assert_eq!(found.rows[1], ["", "Füller", "planned", "2026-03-03T08:00:00", "30:00:00", "rebuild"]);
    let found = preview("a,b\n1,2\n3,4\n5,6\n");
    assert_eq!((found.rows.len(), found.is_complete), (2, false));
}
