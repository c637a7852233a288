"""Path models: one fitting engine, and uSEM, GIMME and exploratory SEM on top of it."""
