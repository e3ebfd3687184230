from riccati_lab._flow import exact_flow
