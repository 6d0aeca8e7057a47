//! Margin's files: users' positions, and the tables of the daily publication that margin needs.

mod positions;
mod publication;

pub(crate) use self::positions::Accounts;
pub(crate) use self::publication::{margin_sheets, read_publication};
