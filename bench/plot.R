# Draws the README's plot from the results that bench/run.R left in build/.

library(ggplot2)

headline <- c(
  "memory hit", "memory set", "memory set that evicts, 10,000 entries", "disk hit", "disk set that evicts, 100 entries",
  "disk set that evicts, 10,000 entries", "set, 1,000,000 rows of diamonds", "get, 1,000,000 rows of diamonds",
  "memoised function, memory", "`bindCache()` reactive, memory"
)
rows <- utils::read.csv("build/bench.csv")
rows <- rows[match(headline, rows$work), ]
labels <- sub("^([sg]et),", "disk \\1,", gsub("`", "", sub("(function|reactive), ", "\\1, whole call, ", headline)))
rows$label <- factor(labels, rev(labels))

plot <- ggplot(rows, aes(.data$figure, .data$label)) +
  geom_vline(xintercept = 1, colour = "grey40") +
  geom_segment(aes(x = 1, xend = .data$figure, yend = .data$label), colour = "#1f78b4") +
  geom_point(colour = "#1f78b4", size = 3) +
  geom_text(aes(label = paste0(signif(.data$figure, 2), "\u00d7")), hjust = 0, nudge_x = 0.05) +
  scale_x_log10(expand = expansion(c(0.02, 0.12))) +
  labs(x = "Times as fast as cachem (log scale)", y = NULL) +
  theme_minimal(base_size = 13) +
  theme(panel.grid.major.y = element_blank(), panel.grid.minor = element_blank())
ggsave("man/figures/speed.png", plot, width = 8, height = 3.8, dpi = 100, bg = "white")
