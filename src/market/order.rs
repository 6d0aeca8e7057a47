//! What happens to orders, as checked values.

use super::Price;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Side {
    Buy,
    Sell,
}

/// One event of an instrument's book, however it was reported.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum OrderEvent {
    Add {
        id: u64,
        side: Side,
        price: Price,
        volume: u64,
        negotiated: bool,
    },
    Fill {
        id: u64,
        volume: u64,
    },
    Change {
        id: u64,
        price: Option<Price>,
        volume: Option<u64>,
    },
    Cancel {
        id: u64,
    },
    Trade {
        price: Price,
        volume: u64,
        negotiated: bool,
    },
}

impl OrderEvent {
    pub(crate) fn order_id(self) -> Option<u64> {
        match self {
            Self::Add { id, .. }
            | Self::Fill { id, .. }
            | Self::Change { id, .. }
            | Self::Cancel { id } => Some(id),
            Self::Trade { .. } => None,
        }
    }
}
