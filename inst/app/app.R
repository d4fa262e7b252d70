# A dashboard whose slow steps are cached and tagged by customer, with a live view of the cache.
# Start it with: shiny::runApp(system.file("app", package = "cachers"))

library(shiny)
library(ggplot2)

folder <- file.path(tools::R_user_dir("cachers", "cache"), "example-app")
customers <- c("Acme", "Globex", "Initech")

# This plays a database server, whose changes `cached()` cannot see. It knows how many months have been loaded.
database <- cachers::cache_disk(file.path(folder, "database"))
months_loaded <- function(customer) database$get(tolower(customer), missing = 12)

query_orders <- function(customer) {
  Sys.sleep(0.5)
  set.seed(match(customer, customers))
  day <- seq_len(30 * months_loaded(customer))
  data.frame(month = (day - 1) %/% 30 + 1, amount = rgamma(length(day), shape = 2, scale = 50 + day / 5))
}

# The disk layer is shared by all of this app's processes, and outlasts them.
cache <- cachers::cache_layered(
  cachers::cache_mem(max_size = 20 * 1024^2),
  cachers::cache_disk(file.path(folder, "results"), max_size = 50 * 1024^2)
)

# Only the first step needs the tags. The steps that are built on it inherit them.
orders <- cachers::cached(query_orders, cache, tags = ~ c("orders", customer))

monthly_sales <- cachers::cached(cache = cache, function(customer) {
  aggregate(amount ~ month, orders(customer), sum)
})

forecast <- cachers::cached(cache = cache, function(customer) {
  sales <- monthly_sales(customer)
  coming <- data.frame(month = max(sales$month) + 1:3)
  set.seed(1)
  trends <- replicate(500, predict(lm(amount ~ month, sales[sample(nrow(sales), replace = TRUE), ]), coming))
  band <- apply(trends, 1L, quantile, c(0.05, 0.5, 0.95))
  cbind(coming, low = band[1L, ], amount = band[2L, ], high = band[3L, ])
})

figure <- function(id, label) {
  column(4, h3(textOutput(id)), p(label, class = "text-muted"))
}

ui <- fluidPage(
  titlePanel("Sales by customer"),
  fluidRow(
    column(
      6,
      selectInput("customer", "Customer", customers, selectize = FALSE),
      actionButton("load", "Load another month for this customer", class = "btn-primary"),
      h4(textOutput("outlook")),
      plotOutput("plot", height = 340)
    ),
    column(6, wellPanel(
      h4("The cache, live"),
      fluidRow(figure("hits", "hits"), figure("misses", "misses"), figure("saved", "seconds saved")),
      tableOutput("functions"),
      actionButton("reset", "Empty the cache")
    ))
  )
)

server <- function(input, output, session) {
  # Changes when the customer's data does, whichever visitor or process has loaded it.
  ask_for_version <- function() cachers::tag_key(cache, input$customer)
  data_version <- reactivePoll(500, session, ask_for_version, ask_for_version)

  observeEvent(input$load, {
    database$set(tolower(input$customer), months_loaded(input$customer) + 1)
    cachers::cache_invalidate(cache, input$customer)
  })

  output$outlook <- renderText({
    data_version()
    coming <- forecast(input$customer)
    sprintf("%s should buy for about $%.0f in month %d.", input$customer, coming$amount[[1L]], coming$month[[1L]])
  })

  output$plot <- renderPlot(
    ggplot(monthly_sales(input$customer), aes(.data$month, .data$amount)) +
      geom_col(fill = "grey70") +
      geom_pointrange(aes(ymin = .data$low, ymax = .data$high), forecast(input$customer), colour = "#1f78b4") +
      labs(x = "Month", y = "Sales in dollars", caption = "The points are the forecast.") +
      theme_minimal(base_size = 14)
  ) |>
    bindCache(input$customer, data_version(), cache = cache)

  # Polling scans nothing. The entries are listed only when these figures have changed.
  live <- reactiveVal()
  observe({
    invalidateLater(500)
    live(cache$stats(exact = FALSE))
  })
  output$hits <- renderText(live()$hits)
  output$misses <- renderText(live()$misses)
  output$saved <- renderText(round(live()$seconds_saved, 1))
  output$functions <- renderTable(width = "100%", {
    table <- summary(cache)
    table$last_used <- format(table$last_used, "%H:%M:%S")
    table$bytes <- as.integer(table$bytes)
    stats::setNames(table, c("Function", "Results", "Bytes", "Seconds to compute", "Last used"))
  }) |>
    bindEvent(live())

  observeEvent(input$reset, cache$reset())
}

shinyApp(ui, server)
