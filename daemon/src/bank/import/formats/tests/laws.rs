//! What holds for any bytes at all. The fuzz targets check it too.

use crate::bank::import::formats::{Format, FormatError, START_BYTES};
use crate::bank::import::record::{Entry, Record};

pub(crate) const CAMT: &str = r#"<?xml version="1.0" encoding="UTF-8"?>
<c:Document xmlns:c="urn:iso:std:iso:20022:tech:xsd:camt.053.001.08"><c:BkToCstmrStmt><c:Stmt>
<Acct><Id><IBAN>DE02120300000000202051</IBAN></Id></Acct>
<Bal><Tp><CdOrPrtry><Cd>OPBD</Cd></CdOrPrtry></Tp><Amt Ccy="EUR">9</Amt><CdtDbtInd>DBIT</CdtDbtInd><Dt><Dt>2030-01-30</Dt></Dt></Bal>
<Bal><Tp><CdOrPrtry><Cd>CLBD</Cd></CdOrPrtry></Tp><Amt Ccy="EUR">4.50</Amt><CdtDbtInd>DBIT</CdtDbtInd><Dt><Dt>2030-01-31</Dt></Dt></Bal>
<Ntry><Amt Ccy="EUR">7.50</Amt><CdtDbtInd>CRDT</CdtDbtInd><Sts><Cd>BOOK</Cd></Sts>
<BookgDt><DtTm>2030-01-31T23:30:00-05:00</DtTm></BookgDt><AcctSvcrRef>B1</AcctSvcrRef><NtryDtls>
<TxDtls><Refs><AcctSvcrRef>T1</AcctSvcrRef></Refs><Amt Ccy="EUR">5</Amt><RmtInf><Ustrd>René &amp;</Ustrd><Ustrd><![CDATA[<Co>]]></Ustrd></RmtInf></TxDtls>
<TxDtls><AmtDtls><InstdAmt><Amt Ccy="USD">3</Amt></InstdAmt><TxAmt><Amt Ccy="EUR">2.5</Amt></TxAmt></AmtDtls>
<RmtInf><Strd><CdtrRefInf><Ref>RF18</Ref></CdtrRefInf></Strd></RmtInf></TxDtls>
</NtryDtls></Ntry>
<Ntry><Amt Ccy="EUR">3</Amt><CdtDbtInd>DBIT</CdtDbtInd><RvslInd>true</RvslInd><Sts>BOOK</Sts>
<BookgDt><Dt>2030-01-31</Dt></BookgDt><AcctSvcrRef>NOTPROVIDED</AcctSvcrRef><AddtlNtryInf>back</AddtlNtryInf></Ntry>
<Ntry><Amt Ccy="EUR">99</Amt><CdtDbtInd>CRDT</CdtDbtInd><Sts>PDNG</Sts></Ntry>
</c:Stmt></c:BkToCstmrStmt></c:Document>
"#;

pub(crate) const MT940: &str = "{1:F01BANKDEFFXXXX0000000000}{2:O940BANKDEFFXXXXN}{4:
:20:S1
:25:12030000/202051
:60F:C291230EUR1,
:61:2912310102CR5,NTRFNONREF//B1
:86:166?00GUTSCHRIFT?20EREF+E1?21SVWZ+RF1?2
28 5?32René?6039
:61:3001021231RCR2,5NTRFNONREF//NONREF
:86:at 12
:20:15
:61:300230RD0,25NTRFK7
:62F:C300301EUR3,75
-}
";

pub(crate) const OFX: &str = "OFXHEADER:100
DATA:OFXSGML

<OFX><CREDITCARDMSGSRSV1><CCSTMTTRNRS><CCSTMTRS><CURDEF>EUR<CCACCTFROM><ACCTID>41</CCACCTFROM>
<BANKTRANLIST>
<STMTTRN><TRNTYPE>CREDIT<DTPOSTED>20300131233000.000[-5:EST]<TRNAMT>1.200,50<FITID>F1<NAME>René<SIC><MEMO>AT&T &lt;3
<ORIGCURRENCY><CURRATE>1.1<CURSYM>USD</ORIGCURRENCY></STMTTRN>
<STMTTRN><DTPOSTED>20300131<TRNAMT>+2000<FITID>F2</FITID><CURRENCY><CURSYM>JPY</CURRENCY></STMTTRN>
<STMTTRN><DTPOSTED>20300131<TRNAMT>4<FITID>F3<CORRECTFITID>F0<CORRECTACTION>DELETE</STMTTRN>
</BANKTRANLIST>
<BANKTRANLISTP><STMTTRNP><TRNAMT>99</STMTTRNP></BANKTRANLISTP>
<LEDGERBAL><BALAMT>-0.5<DTASOF>20300131</LEDGERBAL><AVAILBAL><BALAMT>7<DTASOF>20300131</AVAILBAL>
</CCSTMTRS></CCSTMTTRNRS></CREDITCARDMSGSRSV1></OFX>
";

pub(crate) fn read(format: Format, file: &[u8]) -> Result<Vec<Record>, FormatError> {
    let (start, rest) = file.split_at(file.len().min(START_BYTES as usize));
    let mut records = Vec::new();
    let euros = "EUR".parse().expect("it is a currency");
    format.read(start, rest, &euros, &mut |record| records.push(record))?;
    Ok(records)
}

pub(crate) fn entries(records: Vec<Record>) -> Vec<Entry> {
    let entry = |record| if let Record::Entry(entry) = record { Some(entry) } else { None };
    records.into_iter().filter_map(entry).collect()
}

/// Returns whether the file was read.
pub(crate) fn check(format: Format, file: &[u8]) -> bool {
    Format::of(file);
    let Ok(whole) = read(format, file).map(entries) else { return false };
    assert!(whole.iter().all(|entry| !entry.amount.is_zero()));
    assert!(whole.is_sorted_by_key(|entry| entry.line));
    // An XML declaration may name an encoding in which these bytes mean something else.
    let is_plain = |text: &&str| {
        text.len() < START_BYTES as usize / 4
            && !text.contains(['\r', '\0', '\u{feff}'])
            && !text.replace("encoding=\"UTF-8\"", "").contains("encoding=")
            && !text.contains("CHARSET:")
    };
    if let Some(text) = str::from_utf8(file).ok().filter(is_plain) {
        let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let wide: Vec<_> = windows.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for saved in [windows.as_bytes(), &wide] {
            assert_eq!(read(format, saved).map(entries).ok().as_ref(), Some(&whole));
        }
    }
    true
}
