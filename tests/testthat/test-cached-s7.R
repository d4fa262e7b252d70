# `cached()` with S7.

test_with("S7", "the user's S7 methods count, for their own generics and for those of others", {
  expect_follows(
    {
      square <- S7::new_class("square", properties = list(side = S7::class_double))
      area <- S7::new_generic("area", "x")
      S7::method(area, square) <- function(x) x@side^2
      f <- function(x) area(x)
      side <- 2
    },
    g(square(side)), S7::method(area, square) <- function(x) x@side^3, side <- 3
  )
  expect_follows(
    {
      square <- S7::new_class("square", properties = list(side = S7::class_double))
      S7::method(format, square) <- function(x, ...) "a square"
      f <- function(x) format(x)
    },
    g(square(2)), S7::method(format, square) <- function(x, ...) "a box"
  )
})

test_with("S7", "the code in an S7 class counts", {
  expect_follows(
    {
      define <- function() {
        area <- S7::new_property(getter = function(self) self@side^power)
        S7::new_class("square", properties = list(side = S7::class_double, area = area))
      }
      square <- define()
      power <- 2
      f <- function(side) square(side)@area
    },
    g(2), power <- 3
  )
})
