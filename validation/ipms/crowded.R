# The model of crowded.toml, in ipmr. It prints the count at each census.
library(ipmr)

values <- list(s_int = -0.6, s_z = 0.05, s_n = 0.0015, g_n = 0.002)
start <- dnorm(0.6 * (1:200 - 0.5), 50, 10)
both_ends <- list(int_rule = "midpoint", state_start = "z", state_end = "z")

model <- init_ipm("simple", "dd", "det") |>
  define_kernel(
    "P", formula = s * g, family = "CC",
    s = plogis(s_int + s_z * z_1 - s_n * sum(n_z_t)),
    g = dnorm(z_2, 18 + 0.75 * z_1 - g_n * sum(n_z_t), 2 + 0.03 * z_1),
    data_list = values, states = list("z"), evict_cor = FALSE
  ) |>
  define_kernel(
    "F", formula = b * e * d, family = "CC",
    b = plogis(0.2 * (z_1 - 45)),
    e = exp(-1 + 0.035 * z_1),
    d = dnorm(z_2, 14 + 0.05 * z_1, 3),
    data_list = values, states = list("z"), evict_cor = FALSE
  ) |>
  define_impl(list(P = both_ends, F = both_ends)) |>
  define_domains(z = c(0, 120, 200)) |>
  define_pop_state(n_z = 100 * start / sum(start)) |>
  make_ipm(iterations = 20, normalize_pop_size = FALSE)

cat(sprintf("%.15g", colSums(model$pop_state$n_z)), sep = "\n")
