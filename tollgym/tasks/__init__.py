"""What is posed: keywords, the nominal model, observations and actions, ids and seeds."""
