title: The findings, and how firm they are
subtitle: Lecture 4 · Debiased Autoregressive Models
slides:
  - title: Four laws
    figure: fig-index-findings
  - title: The effects, year by year
    figure: fig-one-policy-event-times
  - title: Would another analyst agree?
    figure: fig-one-policy-analyses
    points:
      - Our estimate is a fall of {findings/pdmp_fall:.1f} per 100 people ({findings/pdmp_least:.1f} to {findings/pdmp_most:.1f}).
      - Other reasonable analyses give {findings/pdmp_smallest:.1f} to {findings/pdmp_largest:.1f}.
  - title: Look before the law
    figure: fig-trust-leads
    notes: Ask what a lead far from zero would mean, and what one near zero fails to prove.
  - title: Does it hang on one state?
    figure: fig-trust-leave-one-out
    points:
      - Each line leaves out one state.
      - No single state decides the sign.
      - Without Kentucky, the interval holds zero.
  - title: Does it hang on one choice?
    figure: fig-trust-curve
    points:
      - Each line is one set of reasonable choices.
      - Every estimate is a fall, but its size depends on the choices.
  - title: What would overturn it?
    figure: fig-trust-confounder
  - title: Finding a setting, or tuning toward a target?
    figure: fig-detective-searches
    points:
      - A wide search can match one number by luck.
      - A match counts when it also gives numbers that the search never saw.
  - title: What would you tell a legislator?
    points:
      - A fall in prescribing is likely, and its size is uncertain.
      - Prescribing was already falling faster in those states, and the interval reaches zero without some of them.
      - That the law caused it rests on assumptions that no data can prove.
      - For the other three laws, a change of up to about {findings/undetected:.1f} could have escaped us.
      - Fewer prescriptions need not mean less harm.
    notes: Give the class five minutes to write two sentences before you show these.
