"""An SDK's operators, states, circuits and backends, as shotcert's. Each SDK loads on first use."""
