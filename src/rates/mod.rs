//! Rouble benchmark rates.
