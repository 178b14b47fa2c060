"""The ledger: every payment that the monitor took, as Parquet files in the state folder."""
