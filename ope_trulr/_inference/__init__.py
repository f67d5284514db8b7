"""Weight rules, intervals and diagnostics: functions of arrays or of sums."""
