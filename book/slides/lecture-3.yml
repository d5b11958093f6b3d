title: The rivals, and how to compare them
subtitle: Lecture 3 · Debiased Autoregressive Models
slides:
  - title: Three bets on the missing outcome
    points:
      - "Autoregression: states with the same recent past would have had the same future."
      - "Difference in differences: the adopters would have changed as the others did."
      - "Synthetic control: a mix of states that matched the adopter's past would have kept matching."
  - title: No method wins in every world
    figure: fig-other-methods-worlds
    notes: Cover the titles, and ask which world each panel shows.
  - title: Which world are we in? Plant a law and see
    points:
      - Take real outcomes, with their real noise.
      - Hand out an invented law, and add an effect that we choose.
      - Ask every method to find it, many times over.
  - title: What to measure
    points:
      - "Bias: how far off is it on average?"
      - "Coverage: how often does the 95% interval hold the truth?"
      - "False alarms: how often does it find an effect where there is none?"
      - "Power: how often does it find one that is there? Read this last."
  - title: Laws planted in the opioid data
    points:
      - Simulated laws, on the real rates. Under a lottery the autoregression covers {opioid-simulation/cover_none:.0%} of the time.
      - When high states adopt, it covers {opioid-simulation/cover_high:.0%}.
      - Difference in differences then has {opioid-simulation/power_did_high:.0%} power, and covers {opioid-simulation/cover_did:.0%}.
      - Synthetic control always covers, with intervals {opioid-simulation/width_ratio:.0f} times as wide.
    notes: Ask why high power with poor coverage is no virtue. The chapter's first figure has every scenario.
  - title: The scale of the outcome matters
    figure: fig-opioid-simulation-why
  - title: Intervals can fail when the estimate does not
    figure: fig-intervals-one-adopter
  - title: Count the decisions, and not the rows
    points:
      - If states set the law, their counties are not separate experiments.
      - Treating them as separate gives narrow intervals, and finds effects that are not there.
      - "Name the cluster: --cluster state."
  - title: Try it on your own panel
    code: |
      dam compare states.csv --unit state --time year \
          --outcome rate --policy law --effect -2
    points:
      - It plants laws in the untreated part of your data.
      - Choose the smallest effect that would matter.
      - A simulation favours the method whose assumption it obeys. Vary how states adopt.
