//! The XML of an ods workbook. It is zipped here, so that no change is stopped by a checksum.

use std::io::{Cursor, Write};

use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use crate::tables::rows_come_in_order;

pub fn seeds() -> Vec<Vec<u8>> {
    let content = r#"<office:document-content><office:body><office:spreadsheet>
<table:table table:name="a"><table:table-row>
<table:table-cell office:value-type="string"><text:p>member</text:p></table:table-cell>
<table:table-cell office:value-type="string"><text:p>until</text:p></table:table-cell>
</table:table-row><table:table-row table:number-rows-repeated="2">
<table:table-cell office:value-type="string"><text:p>a<text:s text:c="2"/>b</text:p></table:table-cell>
<table:table-cell office:value-type="date" office:date-value="2030-06-30"/>
<table:table-cell table:number-columns-repeated="1000"/>
</table:table-row></table:table></office:spreadsheet></office:body></office:document-content>"#;
    vec![content.into()]
}

pub fn check(input: &[u8]) -> bool {
    let mut book = ZipWriter::new(Cursor::new(Vec::new()));
    let stored = SimpleFileOptions::default().compression_method(CompressionMethod::Stored);
    let files: [(&str, &[u8]); 3] = [
        ("mimetype", b"application/vnd.oasis.opendocument.spreadsheet"),
        ("META-INF/manifest.xml", b"<manifest:manifest/>"),
        ("content.xml", input),
    ];
    for (name, contents) in files {
        book.start_file(name, stored).unwrap();
        book.write_all(contents).unwrap();
    }
    rows_come_in_order(&book.finish().unwrap().into_inner())
}
