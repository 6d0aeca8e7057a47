//! Volatility curves.
