//! Readers and writers of users' files. All tables come in through [`table`].

pub(crate) mod backtest;
pub(crate) mod exchange;
pub(crate) mod margin;
pub(crate) mod market;
pub(crate) mod options;
pub(crate) mod order_log;
pub(crate) mod rates;
pub(crate) mod table;
