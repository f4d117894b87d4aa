//! Statements in banks' own formats.

use crate::town::{Run, Town};

impl Town {
    /// The file's name says nothing of its format.
    fn import_export(&self, contents: &str, options: &str) -> Run {
        self.write("export.txt", contents);
        self.run(&format!("bank import bank.toml export.txt --json {options}"))
    }

    fn payment_reference_of(&self, account: &str) -> String {
        self.run(&format!("bank reference bank.toml {account}")).ok().text().trim().into()
    }
}

/// A camt.053 or camt.054 with one entry of 7.00.
fn camt(number: u8, details: &str) -> String {
    let [message, statement] = match number {
        53 => ["BkToCstmrStmt", "Stmt"],
        _ => ["BkToCstmrDbtCdtNtfctn", "Ntfctn"],
    };
    format!(
        "<Document><{message}><{statement}><Ntry><Amt Ccy='USD'>7.00</Amt>\
         <CdtDbtInd>CRDT</CdtDbtInd><Sts>BOOK</Sts><BookgDt><Dt>2025-01-31</Dt></BookgDt>\
         <AcctSvcrRef>B1</AcctSvcrRef><NtryDtls>{details}</NtryDtls></Ntry>\
         </{statement}></{message}></Document>"
    )
}

#[tokio::test]
async fn a_batch_is_credited_once_whichever_exports_show_it() {
    let town = Town::new().await;
    let payment = |amount, account| {
        let reference = town.payment_reference_of(account);
        format!(
            "<TxDtls><Amt Ccy='USD'>{amount}</Amt><RmtInf><Ustrd>{reference}</Ustrd></RmtInf></TxDtls>"
        )
    };
    let details = payment(5, "alice") + &payment(2, "shop");

    let lump = town.import_export(&camt(53, "<Btch><NbOfTxs>2</NbOfTxs></Btch>"), "").ok().json();
    assert_eq!([&lump["deposits"], &lump["unmatched"]], [0, 1]);
    assert_eq!(town.import_export(&camt(54, &details), "").ok().json()["deposits"], 2);
    assert_eq!(town.import_export(&camt(53, &details), "").ok().json()["already_made"], 2);
    assert_eq!([town.balance("alice"), town.balance("shop")], ["15.00", "2.00"]);
    town.audit();
}

#[tokio::test]
async fn mt940_credits_a_reference_that_is_cut_in_two_and_books_its_reversal() {
    let town = Town::new().await;
    let reference = town.payment_reference_of("alice");
    let (start, end) = reference.split_at(7);
    let statement = |opening, entry, closing| {
        format!(
            ":20:S\r\n:25:1\r\n:60F:C250130USD{opening},\r\n:61:{entry}\r\n\
             :86:166?20SVWZ+{start}?2\r\n1{end}\r\n:62F:C250201USD{closing},\r\n-"
        )
    };
    let paid = statement(0, "250131C5,NTRFNONREF//B1", 5);
    town.import_export(&paid[..paid.find(":62F:").unwrap()], "").exits(1, "it was cut short");
    town.import_export(&paid, "--max-bytes 100").exits(1, "the limit of 100 bytes");
    assert_eq!(town.balance("alice"), "10.00");
    town.import_export(&paid, "").ok();
    assert_eq!(town.balance("alice"), "15.00");

    let both = format!("{paid}\r\n{}", statement(5, "250201RC5,NTRFNONREF//B2", 0));
    let summary = town.import_export(&both, "").ok().json();
    assert_eq!([&summary["already_made"], &summary["reversals"]], [1, 1]);
    assert_eq!(town.balance("alice"), "10.00");
    town.audit();
}

#[tokio::test]
async fn an_ofx_correction_takes_back_what_it_deletes_and_deposits_nothing() {
    let town = Town::new().await;
    let reference = town.payment_reference_of("alice");
    let statement = |ids: &str| {
        format!(
            "OFXHEADER:100\n\n<OFX><STMTRS><CURDEF>USD<BANKTRANLIST><STMTTRN><DTPOSTED>20250131\
             <TRNAMT>5,00{ids}<MEMO>{reference}</STMTTRN></BANKTRANLIST></STMTRS></OFX>"
        )
    };
    town.import_export(&statement("<FITID>1"), "").ok();
    let replacement = statement("<FITID>2<CORRECTFITID>1<CORRECTACTION>REPLACE");
    assert_eq!(town.import_export(&replacement, "").ok().json()["unmatched"], 1);
    assert_eq!(town.balance("alice"), "15.00");
    town.import_export(&statement("<FITID>3<CORRECTFITID>1<CORRECTACTION>DELETE"), "").ok();
    assert_eq!(town.balance("alice"), "10.00");
    town.audit();
}
