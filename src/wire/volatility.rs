//! Volatility.
