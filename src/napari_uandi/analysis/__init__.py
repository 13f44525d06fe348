"""From segmented tracks to statistics, figures and reports."""
