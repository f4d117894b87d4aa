//! The columns of a statement that are known by their headings.

use std::sync::LazyLock;

use crate::table::{Column, Table, bare_letters, letters};

/// Headings of a column that has only money in. The first three are preferred to all others.
const CREDIT: &str = "\
    credit|paid in|money in|credits|credit amount|amount credited|deposit|deposits|\
    deposit amount|inflow|haben|gutschrift|eingang|crédit|crédito|abono|ingreso|entrate|\
    accrediti|avere|bij|insättning|入金|入金額|收入";
const SIGNED: &str = "\
    transaction amount|gross|betrag|umsatz|buchungsbetrag|bedrag|transactiebedrag|montant|\
    importe|monto|importo|valor|montante|belopp|beløp|beløb|määrä|summa|kwota|částka|\
    zaúčtovaná částka|suma|összeg|tranzakció összege|tutar|сумма|сума|ποσό|金額|金额|금액";

/// Each optional column with its other headings, the preferred ones first.
const OPTIONAL: [(&str, &str); 11] = [
    ("account", ""),
    (
        "reference",
        "\
        ref|referenz|référence|referentie|referencia|riferimento",
    ),
    (
        "id",
        "\
        transaction id|transaction reference number|transaction number|bank reference|fitid|\
        record id|transaktions-id|transaktionsnummer|buchungsreferenz|volgnr|id transakce",
    ),
    (
        "date",
        "\
        booking date|posting date|posted date|post date|date posted|completed date|\
        date completed|date processed|buchungstag|buchungsdatum|boekdatum|boekingsdatum|\
        date de comptabilisation|fecha contable|data contabile|bokföringsdag|bokføringsdato|\
        kirjauspäivä|data księgowania|datum zaúčtování|datum verrekening|könyvelés dátuma|datum|\
        fecha|data|dato|transaction date|tranzakció dátuma|дата|日付|日期|value date",
    ),
    (
        "currency",
        "\
        ccy|currency code|währung|waehrung|buchungswährung|munt|devise|moneda|divisa|moeda|\
        waluta|měna|měna účtu|tranzakció devizaneme|валюта|通貨|币种",
    ),
    (
        "debit",
        "\
        paid out|money out|debits|debit amount|amount debited|withdrawal|withdrawals|\
        withdrawal amount|outflow|soll|belastung|ausgang|débit|débito|cargo|uscite|addebiti|dare|\
        debet|af|uttag|出金|出金額|支出",
    ),
    (
        "direction",
        "\
        debit/credit|credit/debit|d/c|c/d|dr/cr|cr/dr|d/k|s/h|soll/haben|soll/haben-kennzeichen|\
        af bij|af/bij|in/out|credit debit indicator|debit credit indicator|cdtdbtind|richtung|\
        sens",
    ),
    (
        "state",
        "\
        status|transaction status|payment status|buchungsstatus|statut|état|estado|stato|stav|\
        állapot|статус|状態|状态",
    ),
    (
        "balance",
        "\
        running balance|saldo|saldo na trn|saldo na mutatie|kontostand|saldo nach buchung|solde|\
        egyenleg|zůstatek|残高|余额",
    ),
    (
        "party",
        "\
        payer|payee|counterparty name|name|beneficiary|sender|naam tegenpartij|\
        naam / omschrijving|auftraggeber|empfänger|beguenstigter/zahlungspflichtiger|\
        name zahlungsbeteiligter|partner neve|název protiúčtu|counteraccount name|counterparty",
    ),
    ("text", ""),
];

static AMOUNT_ALIASES: LazyLock<Vec<&str>> = LazyLock::new(|| {
    let credit = split(CREDIT);
    [&credit[..3], &split(SIGNED), &credit[3..]].concat()
});
static OPTIONAL_ALIASES: LazyLock<[Vec<&str>; 11]> =
    LazyLock::new(|| OPTIONAL.map(|(_, aliases)| split(aliases)));

pub(super) fn wanted() -> Vec<Column> {
    let optional = OPTIONAL.iter().zip(&*OPTIONAL_ALIASES);
    let optional = optional.map(|((name, _), aliases)| {
        let column = Column::optional(name, aliases);
        // The others of these are read as text all the same.
        if ["party", "text"].contains(name) { column.repeatable() } else { column }
    });
    [Column::required("amount", &AMOUNT_ALIASES)].into_iter().chain(optional).collect()
}

fn split(list: &str) -> Vec<&str> {
    list.split_terminator('|').collect()
}

/// Where the file has each of them.
pub(super) struct Positions {
    pub(super) amount: Option<usize>,
    pub(super) account: Option<usize>,
    pub(super) reference: Option<usize>,
    pub(super) id: Option<usize>,
    pub(super) date: Option<usize>,
    pub(super) currency: Option<usize>,
    pub(super) debit: Option<usize>,
    pub(super) direction: Option<usize>,
    pub(super) state: Option<usize>,
    pub(super) balance: Option<usize>,
    pub(super) party: Option<usize>,
    pub(super) text: Option<usize>,
}

impl Positions {
    pub(super) fn of(table: &Table) -> Self {
        Self {
            amount: table.position("amount"),
            account: table.position("account"),
            reference: table.position("reference"),
            id: table.position("id"),
            date: table.position("date"),
            currency: table.position("currency"),
            debit: table.position("debit"),
            direction: table.position("direction"),
            state: table.position("state"),
            balance: table.position("balance"),
            party: table.position("party"),
            text: table.position("text"),
        }
    }

    /// Whether this column has a meaning of its own, which its cells need not show.
    pub(super) fn is_plain(&self, position: usize) -> bool {
        let Self { amount, account, reference, id, date, currency, debit, balance, party, .. } =
            *self;
        [amount, account, reference, id, date, currency, debit, balance, party]
            .contains(&Some(position))
    }
}

/// Whether the heading is that of a column with only money in.
pub(super) fn is_credit(heading: &str) -> bool {
    let heading = bare_letters(heading);
    CREDIT.split('|').any(|known| letters(known) == heading)
}
