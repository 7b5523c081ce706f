"""All that uses Prefect: the flow, its server and its schedule."""
