"""The electrical model: circuit, power flow, operating point, and what a switching would do."""
