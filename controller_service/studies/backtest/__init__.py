"""What a replay comes to: its warnings and cuts, beside a rule on FOS/TAC."""
