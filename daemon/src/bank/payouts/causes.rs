//! What the audit checks of money that goes out.

/// Each query finds the transfers that have the fault beside it.
pub(in crate::bank) const CAUSES: &[(&str, &str)] = &[
    (
        "SELECT transfer FROM payouts LEFT JOIN transfers AS paid ON paid.number = transfer
         WHERE paid.number IS NULL OR paid.kind <> 'payout' OR paid.amount <> payouts.amount
         LIMIT 100",
        "does not match the payment that was ordered",
    ),
    (
        "SELECT returned FROM payouts JOIN transfers AS paid ON paid.number = transfer
         LEFT JOIN transfers AS back ON back.number = returned
         WHERE returned IS NOT NULL AND (back.number IS NULL OR back.kind <> 'return'
             OR back.amount <> paid.amount OR back.credit <> paid.debit) LIMIT 100",
        "does not match the payout that it returns",
    ),
    // The one other return is what `(fees)` lacked for the fee refund that follows it.
    (
        "SELECT back.number FROM transfers AS back LEFT JOIN payouts ON returned = back.number
         LEFT JOIN transfers AS later ON later.number = back.number + 1 AND back.credit = '(fees)'
             AND later.kind = 'fee_refund' AND later.amount >= back.amount
         WHERE back.kind = 'return' AND returned IS NULL AND later.number IS NULL LIMIT 100",
        "returns no payout",
    ),
    (
        "SELECT asked.transfer FROM withdrawals AS asked
         LEFT JOIN payouts ON payouts.transfer = asked.transfer AND payouts.iban = asked.iban
         LEFT JOIN transfers AS paid ON paid.number = payouts.transfer
         WHERE paid.number IS NULL OR paid.debit <> asked.account OR paid.amount <> asked.amount
         LIMIT 100",
        "does not match its withdrawal",
    ),
    (
        "SELECT paid.number FROM payouts JOIN transfers AS paid ON paid.number = payouts.transfer
         LEFT JOIN withdrawals AS asked ON asked.transfer = paid.number
         WHERE asked.transfer IS NULL AND COALESCE(run, '') <> paid.reference LIMIT 100",
        "was ordered by no run and no holder",
    ),
    (
        "SELECT transfer FROM vouchers JOIN cancelled_vouchers AS gone ON gone.digest = vouchers.digest
         WHERE transfer IS NOT NULL LIMIT 100",
        "redeems a voucher that was cancelled",
    ),
];
