# Whole calls through memoise and Shiny, where hashing and their own work take a share.

time_memoised <- function(name) {
  against_cachem(name, function(constructor) {
    f <- memoise::memoise(function(n) small_value(), cache = constructor())
    function() for (i in 1:500) f(i %% 50)
  }, rounds = 15, per = 500)
}

time_bound <- function(name) {
  against_cachem(name, function(constructor) {
    input <- shiny::reactiveVal(0)
    output <- shiny::bindCache(shiny::reactive(small_value()), input(), cache = constructor())
    function() {
      for (i in 1:100) {
        input(i %% 50)
        shiny::isolate(output())
      }
    }
  }, rounds = 15, per = 100)
}

section("Whole calls that hit")
report_speed("memoised function, memory", time_memoised("cache_mem"), 1)
report_speed("memoised function, disk", time_memoised("cache_disk"), 1)
report_speed("`bindCache()` reactive, memory", time_bound("cache_mem"))
report_speed("`bindCache()` reactive, disk", time_bound("cache_disk"))
