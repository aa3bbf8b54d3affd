website:
  sidebar:
    contents:
    - section: Start here
      contents:
      - index.ipynb
      - start/01_start.ipynb
    - section: The method
      contents:
      - paper/01_model.ipynb
      - paper/02_shocks.ipynb
      - paper/03_markov.ipynb
      - paper/04_contraction.ipynb
      - paper/05_jacobian.ipynb
      - paper/06_polyalgorithm.ipynb
      - paper/07_solver.ipynb
      - paper/08_multiplicity.ipynb
      - paper/09_policy.ipynb
      - paper/10_expm.ipynb
      - paper/11_reverse.ipynb
      - paper/12_likelihood.ipynb
      - paper/13_estimation.ipynb
      - paper/14_symmetry.ipynb
      - paper/15_montecarlo.ipynb
      - paper/16_map.ipynb
    - section: Guides
      contents:
      - guides/01_buses.ipynb
      - guides/02_own_game.ipynb
      - guides/03_own_data.ipynb
      - guides/04_inference.ipynb
      - guides/05_clubs.ipynb
      - guides/06_transplants.ipynb
      - guides/07_studies.ipynb
    - section: Reference
      contents:
      - reference/01_api.ipynb
      - reference/02_notation.ipynb
      - reference/03_formats.ipynb
      - reference/04_limits.ipynb
    - section: Inside ctlit
      contents:
      - library/index.ipynb
      - library/aliases.ipynb
      - library/main.ipynb
      - section: base
        contents:
        - library/base/index.ipynb
        - library/base/errors.ipynb
        - library/base/machine.ipynb
        - library/base/parallel.ipynb
        - library/base/parameters.ipynb
        - library/base/states.ipynb
        - library/base/threads.ipynb
      - section: numerics
        contents:
        - library/numerics/index.ipynb
        - library/numerics/blocks.ipynb
        - library/numerics/compiler.ipynb
        - library/numerics/edges.ipynb
        - library/numerics/entry_blocks.ipynb
        - library/numerics/irreducible.ipynb
        - library/numerics/kernels.ipynb
        - library/numerics/krylov.ipynb
        - library/numerics/lanes.ipynb
        - library/numerics/matrix_checks.ipynb
        - library/numerics/matrix_functions.ipynb
        - library/numerics/optimizer.ipynb
        - library/numerics/plain_krylov.ipynb
        - library/numerics/plain_series.ipynb
        - library/numerics/squaring.ipynb
      - section: solving
        contents:
        - library/solving/index.ipynb
        - library/solving/arguments.ipynb
        - library/solving/equilibrium.ipynb
        - library/solving/factoring.ipynb
        - library/solving/intensity.ipynb
        - library/solving/layout.ipynb
        - library/solving/operators.ipynb
        - library/solving/search.ipynb
        - library/solving/solvable.ipynb
        - library/solving/stability.ipynb
        - library/solving/tuning.ipynb
      - section: models
        contents:
        - library/models/index.ipynb
        - library/models/assumptions.ipynb
        - library/models/builder.ipynb
        - library/models/catalog.ipynb
        - library/models/chains.ipynb
        - library/models/model.ipynb
        - library/models/own_models.ipynb
        - library/models/roles.ipynb
        - library/models/rules.ipynb
        - library/models/shock_family.ipynb
        - library/models/symmetric_game.ipynb
      - section: data
        contents:
        - library/data/index.ipynb
        - library/data/dates.ipynb
        - library/data/files.ipynb
        - library/data/panel.ipynb
        - library/data/parsing.ipynb
        - library/data/sample.ipynb
        - library/data/simulation.ipynb
        - library/data/stata.ipynb
        - library/data/times.ipynb
      - section: estimating
        contents:
        - library/estimating/index.ipynb
        - library/estimating/checking.ipynb
        - library/estimating/curvature.ipynb
        - library/estimating/events.ipynb
        - library/estimating/far_points.ipynb
        - library/estimating/first_stage.ipynb
        - library/estimating/guidance.ipynb
        - library/estimating/hypotheses.ipynb
        - library/estimating/maximum_likelihood.ipynb
        - library/estimating/named_firms.ipynb
        - library/estimating/profiles.ipynb
        - library/estimating/refusals.ipynb
        - library/estimating/resampling.ipynb
        - library/estimating/restarts.ipynb
        - library/estimating/results.ipynb
        - library/estimating/ridges.ipynb
        - library/estimating/scores.ipynb
        - library/estimating/searching.ipynb
        - library/estimating/second_stage.ipynb
        - library/estimating/several_starts.ipynb
        - library/estimating/storage.ipynb
        - library/estimating/two_step.ipynb
        - library/estimating/verdicts.ipynb
        - library/estimating/walks.ipynb
      - section: analysis
        contents:
        - library/analysis/index.ipynb
        - library/analysis/counterfactuals.ipynb
        - library/analysis/diagnostics.ipynb
        - library/analysis/journal.ipynb
        - library/analysis/montecarlo.ipynb
      - section: reporting
        contents:
        - library/reporting/index.ipynb
        - library/reporting/cli.ipynb
        - library/reporting/latex.ipynb
        - library/reporting/plots.ipynb
        - library/reporting/tables.ipynb
    - performance.ipynb
    - contributing.ipynb
