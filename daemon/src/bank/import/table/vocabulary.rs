//! Words that statements use. No list is complete, so a word that is missing here must lead to a
//! question and never to a deposit.

use std::collections::HashMap;
use std::sync::LazyLock;

use crate::table::{bare_letters, letters};

/// What a whole cell says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Word {
    In,
    Out,
    Booked,
    /// The money has not moved, or has moved back.
    NotBooked,
    /// The row undoes an earlier one.
    Reversal,
    No,
    /// The row gives a balance or a sum, and is no payment.
    Summary,
    ClosingBalance,
}

/// What a heading says of a column that is not one of the wanted ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Topic {
    /// What the payer or the bank wrote.
    Text,
    /// The kind of payment. Where amounts have no signs, it may be all that shows the direction.
    Kind,
    /// Something that cannot change a payment, such as an address.
    Detail,
    /// The amount or currency before an exchange.
    Original,
    Fee,
    Unknown,
}

const IN: &str = "\
    c|cr|crdt|cred|credit|credited|k|h|haben|bij|in|i|inflow|incoming|inbound|income|\
    money in|paid in|deposit|gutschrift|eingang|einnahme|crédit|crédito|credito|kredit|\
    kreditas|abono|ingreso|entrada|entrata|accredito|avere|insättning|wpływ|uznanie|příjem|\
    bevétel|jóváírás|alacak|приход|зачисление|入金|收入|입금";
const OUT: &str = "\
    d|dr|db|dbit|deb|debit|debited|s|soll|af|out|o|outflow|outgoing|outbound|expense|\
    money out|paid out|withdrawal|belastung|ausgang|ausgabe|débit|débito|debito|debet|\
    debetas|cargo|gasto|egreso|salida|saída|uscita|addebito|dare|uttag|wydatek|obciążenie|\
    výdaj|kiadás|terhelés|borç|расход|списание|出金|支出|출금";
const BOOKED: &str = "\
    completed|complete|booked|book|posted|cleared|settled|executed|processed|succeeded|\
    success|successful|paid|done|ok|reconciled|received|gebucht|umsatz gebucht|abgeschlossen|\
    ausgeführt|geboekt|voltooid|comptabilisé|effectué|terminé|completado|contabilizado|\
    completato|eseguito|contabilizzato|concluído|bokförd|zaksięgowana|provedeno|выполнено|完了|\
    成功";
const NOT_BOOKED: &str = "\
    pending|pdng|processing|in progress|scheduled|authorised|authorized|on hold|held|\
    reserved|uncleared|unpaid|reverted|reversed|returned|refunded|failed|declined|denied|\
    rejected|refused|cancelled|canceled|void|voided|expired|vorgemerkt|umsatz vorgemerkt|\
    ausstehend|storniert|abgelehnt|fehlgeschlagen|in behandeling|geannuleerd|geweigerd|\
    mislukt|en attente|en cours|annulé|refusé|rejeté|échoué|pendiente|cancelado|anulado|\
    rechazado|fallido|in sospeso|in attesa|annullato|rifiutato|stornato|pendente|recusado|\
    reserverat|oczekująca|odrzucona|anulowana|zamítnuto|отменено|отклонено|в обработке|保留|取消|\
    失败";
const REVERSAL: &str = "\
    reversal|payment reversal|credit reversal|deposit reversal|return|returned payment|\
    returned item|payment return|chargeback|recall|cancellation|storno|stornierung|\
    rückbuchung|rücküberweisung|rücklastschrift|retoure|retour|reden retour|terugboeking|\
    stornering|annulation|extourne|devolución|estorno|reason for non-execution";
const NO: &str = "\
    no|n|false|0|none|nein|nee|non|ne|nie|nem|nej|não";
const SUMMARY: &str = "\
    kontostand|saldo|solde|account balance|\
    opening balance|beginning balance|starting balance|previous balance|old balance|\
    balance brought forward|brought forward|available balance|turnover|total credits|\
    total debits|anfangssaldo|alter kontostand|alter saldo|beginsaldo|solde initial|\
    ancien solde|saldo inicial|saldo anterior|saldo iniziale|ingående saldo";
const CLOSING_BALANCE: &str = "\
    closing balance|ending balance|new balance|balance carried forward|carried forward|\
    endsaldo|schlusssaldo|neuer kontostand|neuer saldo|eindsaldo|solde final|nouveau solde|\
    saldo final|saldo finale|utgående saldo";
/// One of these among its words marks a row with no date as a summary.
const SUM_WORDS: &str = "\
    balance|total|totals|subtotal|sum|saldo|kontostand|summe|gesamt|totaal|solde|totale|\
    summa|razem|итого|合計|合计";

const TEXT: &str = "\
    text|description|details|narrative|memo|note|notes|comment|comments|message|purpose|\
    particulars|remarks|remittance information|payment note|payment reference|\
    payment details|message for payee|message for me|client note|verwendungszweck|\
    beschreibung|transaktionsbeschreibung|mitteilung|notiz|omschrijving|mededeling|\
    mededelingen|vrije mededeling|gestructureerde mededeling|betalingskenmerk|toelichting|\
    libellé|communication|motif|concepto|descripción|descrizione|causale|descrição|\
    meddelande|viesti|tytuł|opis|zpráva|poznámka|közlemény|részletek|назначение платежа|摘要";
const KIND: &str = "\
    type|transaction type|payment type|kind|code|category|method|payment method|item|typ|art|\
    umsatzart|buchungstext|transaktionstyp|kategorie|mutatiesoort|tipo|typ transakce|\
    kategorie transakce|tranzakció típusa";
const DETAIL: &str = "\
    #|no|nr|row|line|number|time|name|first name|last name|full name|payer|payee|payer name|\
    sender|customer|member|holder|beneficiary|counterparty|merchant|email|address|city|\
    country|location|bank|branch|product|account name|account number|iban|bic|sort code|naam|\
    handelaar|kaarthouder|bic tegenpartij|blz|nom|nombre|nome";
/// Parts of a heading, and not whole ones.
const ORIGINAL: &str = "\
    original|foreign|local|instructed|fremd|oorspr|ursprung|původní";
const FEE: &str = "\
    fee|fees|charge|charges|commission|gebühr|gebühren|kosten|frais|comisión|poplatek";

static WORDS: LazyLock<HashMap<String, Word>> = LazyLock::new(|| {
    index(&[
        (IN, Word::In),
        (OUT, Word::Out),
        (BOOKED, Word::Booked),
        (NOT_BOOKED, Word::NotBooked),
        (REVERSAL, Word::Reversal),
        (NO, Word::No),
        (SUMMARY, Word::Summary),
        (CLOSING_BALANCE, Word::ClosingBalance),
    ])
});

static TOPICS: LazyLock<HashMap<String, Topic>> = LazyLock::new(|| {
    index(&[(TEXT, Topic::Text), (KIND, Topic::Kind), (DETAIL, Topic::Detail), (FEE, Topic::Fee)])
});

/// Longer than any word in the lists.
const MAX_WORD_BYTES: usize = 40;

impl Word {
    pub(super) fn of(cell: &str) -> Option<Self> {
        match cell {
            "+" => Some(Self::In),
            "-" | "−" => Some(Self::Out),
            _ if cell.is_empty() || cell.len() > MAX_WORD_BYTES => None,
            _ => WORDS.get(&letters(cell)).copied(),
        }
    }
}

impl Topic {
    /// A number at the end of a heading, as in `Description 2`, is ignored.
    pub(super) fn of(heading: &str) -> Self {
        let heading = bare_letters(heading);
        match TOPICS.get(heading.trim_end_matches(|c: char| c.is_ascii_digit())) {
            Some(topic) => *topic,
            None if ORIGINAL.split('|').any(|part| heading.contains(part)) => Self::Original,
            None => Self::Unknown,
        }
    }
}

pub(super) fn mentions_sum(cell: &str) -> bool {
    let cell = cell.to_lowercase();
    let mut words = cell.split(|c: char| !c.is_alphabetic());
    words.any(|word| SUM_WORDS.split('|').any(|known| known == word))
}

/// Whether a title, such as `Pending transactions`, is that of rows that are not booked.
pub(super) fn mentions_not_booked(cell: &str) -> bool {
    let mut words = cell.split(|c: char| !c.is_alphabetic());
    // German adds an ending.
    words.any(|word| {
        Word::of(word).or(Word::of(word.trim_end_matches('e'))) == Some(Word::NotBooked)
    })
}

fn index<T: Copy>(lists: &[(&str, T)]) -> HashMap<String, T> {
    let entries = lists
        .iter()
        .flat_map(|(list, meaning)| list.split('|').map(move |word| (letters(word), *meaning)));
    entries.collect()
}
