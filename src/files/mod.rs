//! Readers and writers of users' files. All tables come in through [`table`].

pub(crate) mod exchange;
pub(crate) mod market;
pub(crate) mod options;
pub(crate) mod rates;
pub(crate) mod table;
