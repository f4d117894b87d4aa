//! Setting the books beside the real money.
