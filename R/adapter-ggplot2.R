# ggplot2's plots, and the ggproto objects that they are made of.

adapter_ggplot2 <- function() {
  asks_for_theme <- ~note_setting("ggplot2's theme")
  list(
    names = list(
      indirect = "aes_string", text_evaluator = "aes_", frame_keeping_package = "ggplot2",
      plot_class = "ggplot", checked_class = c("ggplot", "ggproto"), self_contained_class = "ggproto",
      uncopied_class = c("Geom", "Stat"), incidental_part = "plot_env", calling_frame_part = "plot_env"
    ),
    settings = list("ggplot2's theme" = list(read = function(name, is_isolated) ggplot2::theme_get())),
    probes = list(ggplot2 = list(theme_get = asks_for_theme, get_theme = asks_for_theme)),
    views = list(
      ggplot = function(x, is_whole, visited) plot_parts(x),
      ggproto = function(x, is_whole, visited) {
        if (is.environment(x)) seen_before(visited, x, "ggproto") %||% ggproto_parts(x, visited)
      }
    )
  )
}

# The aesthetics have their own environments. That of the plot is all of the frame in which it was made.
plot_parts <- function(plot) {
  parts <- c(if (typeof(plot) == "list") unclass(plot), by_name(attributes(plot)))
  parts[!names(parts) %in% c("plot_env", "S7_class")]
}

# ggplot2 keeps the results of building a plot in its layers.
ggproto_parts <- function(object, visited) {
  home <- .getNamespace("ggplot2")
  fields <- function() {
    all <- as.list.environment(object, all.names = TRUE)
    all[!startsWith(as.character(names(all)), "computed_") & names(all) != "super"]
  }
  if (identical(home[[class(object)[[1L]]]], object)) {
    watch_view(visited, function() .subset2(object, "default_aes"))
    return(list(class(object), .subset2(object, "default_aes"), installation_of("ggplot2")$version))
  }
  watch_view(visited, fields)
  parent <- .subset2(object, "super")
  list(class(object), by_name(fields()), if (is.function(parent)) parent())
}
