"""`cotree load`. As a library: `harness.run(plan.Plan(...))`."""
