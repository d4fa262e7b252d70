# OpenTelemetry, through the package otel.

adapter_otel <- function() {
  list(names = list(process_setting = "^OTEL_"))
}

exporter_variables <- c(
  "OTEL_TRACES_EXPORTER", "OTEL_R_TRACES_EXPORTER", "OTEL_METRICS_EXPORTER", "OTEL_R_METRICS_EXPORTER"
)

# `NULL` while tracing and metrics are off. `session$untraced_while` then says how long hits need not ask again.
active_tracer <- function() {
  session$untraced_while <- NULL
  if (!isNamespaceLoaded("otel") && !(any(nzchar(Sys.getenv(exporter_variables))) && load_quietly("otel"))) {
    if (is.null(session$awaits_otel)) setHook(packageEvent("otel", "onLoad"), ask_again)
    session$awaits_otel <- TRUE
    session$untraced_while <- list()
    return(NULL)
  }
  tracer <- otel::get_tracer("cachers")
  meter <- otel::get_meter("cachers")
  if (otel::is_tracing_enabled(tracer) || otel::is_measuring_enabled(meter)) {
    return(list(tracer = tracer, meter = meter))
  }
  session$untraced_while <- provider_variables()
  NULL
}

ask_again <- function(...) {
  session$untraced_while <- NULL
}

# These are private to otel. Without them, a provider that comes later is only seen by a function's first call.
provider_variables <- function() {
  home <- asNamespace("otel")$the
  names <- if (is.environment(home)) c("tracer_provider", "meter_provider")
  as.list(do.call(c, lapply(names, function(name) list(home, as.name(name), home[[name]]))))
}

# It is the active span until `scope` ends. otel would put the message of an error into it, which may hold a value.
start_span <- function(tracer, name, scope) {
  otel::start_local_active_span(
    paste("cached", name), list(cachers.function = name), tracer = tracer$tracer, activation_scope = scope,
    end_on_exit = FALSE
  )
}

end_span <- function(report, reason) {
  facts <- list(cachers.outcome = report$outcome, cachers.reason = reason, cachers.seconds_saved = report$saved)
  for (name in names(facts)) if (!is.null(facts[[name]])) report$span$set_attribute(name, facts[[name]])
  report$span$set_status(if (report$has_failed) "error" else "ok")
  otel::end_span(report$span)

  count <- function(name, amount) {
    labels <- list(cachers.function = report$name, cachers.outcome = report$outcome)
    otel::counter_add(name, amount, labels, meter = report$tracer$meter)
  }
  count("cachers.calls", 1)
  count("cachers.seconds_spent", max(report$spent, 0))
  if (isTRUE(report$saved > 0)) count("cachers.seconds_saved", report$saved)
}
