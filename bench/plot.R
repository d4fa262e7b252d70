# Draws the README's plot from the results that bench/run.R left in build/.

library(ggplot2)

# Names are what the plot shows, and values the rows of the benchmark.
whole_calls <- c(
  "cached() hit, beside memoise" = "a hit with small arguments, memory",
  "memoised fits and plots, evicting by cost" = "wall clock, with room for 100 kB",
  "memoised hit, disk" = "memoised function, disk",
  "memoised hit, memory" = "memoised function, memory",
  "bindCache() hit, memory" = "`bindCache()` reactive, memory"
)
cache_alone <- c(
  "memory hit" = "memory hit", "disk hit" = "disk hit",
  "disk set that evicts, 10,000 entries" = "disk set that evicts, 10,000 entries",
  "disk set, 64 MB table" = "set, 1,000,000 rows of diamonds",
  "disk get, 64 MB table" = "get, 1,000,000 rows of diamonds"
)
headline <- c(whole_calls, cache_alone)
rows <- utils::read.csv("build/bench.csv")
rows <- rows[match(headline, rows$work), ]
rows$label <- factor(names(headline), rev(names(headline)))
rows$group <- factor(headline %in% whole_calls, c(TRUE, FALSE), c("Whole calls", "The cache alone"))

plot <- ggplot(rows, aes(.data$figure, .data$label)) +
  geom_vline(xintercept = 1, colour = "grey40") +
  geom_segment(aes(x = 1, xend = .data$figure, yend = .data$label), colour = "#1f78b4") +
  geom_point(colour = "#1f78b4", size = 3) +
  geom_text(aes(label = paste0(signif(.data$figure, 2), "\u00d7")), hjust = 0, nudge_x = 0.05) +
  facet_grid(rows = vars(.data$group), scales = "free_y") +
  scale_x_log10(expand = expansion(c(0.02, 0.12))) +
  labs(x = "Times as fast as cachem (log scale)", y = NULL) +
  theme_minimal(base_size = 13) +
  theme(panel.grid.major.y = element_blank(), panel.grid.minor = element_blank())
ggsave("man/figures/speed.png", plot, width = 8, height = 3.8, dpi = 100, bg = "white")
