"""What all answers share: verdicts, frames, maps, records and summaries, from two tables."""
