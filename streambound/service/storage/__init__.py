"""Durable storage of metrics, in one SQLite file in the data folder.

Start with `durable`, which logs each change before it applies it. `store` has one metric's SQL, and
`database` has the connections and transactions.
"""
