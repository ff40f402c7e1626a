"""The core that the daemon and the backtest both drive. It does no I/O and reads no clock."""
