# S4 classes, and reference classes with their objects.

adapter_s4 <- function() {
  list(
    keys = list(refObjectGenerator = function(x) if (isS4(x)) reference_class_parts(x$def)),
    views = list(
      refObjectGenerator = function(x, is_whole, visited) if (isS4(x)) watched_class_parts(x$def, visited),
      refClassRepresentation = function(x, is_whole, visited) if (isS4(x)) watched_class_parts(x, visited),
      classRepresentation = function(x, is_whole, visited) if (isS4(x)) s4_class_parts(x),
      ClassUnionRepresentation = function(x, is_whole, visited) {
        if (isS4(x)) list(x@className, sort(names(x@subclasses), method = "radix"))
      }
    )
  )
}

# R adds to a class's definition as others extend it.
s4_class_parts <- function(definition) {
  list(definition@className, definition@slots, names(definition@contains), definition@prototype, definition@validity)
}

watched_class_parts <- function(definition, visited) {
  watch_view(visited, function() as.list(definition@refMethods, all.names = TRUE))
  reference_class_parts(definition)
}

is_reference_object <- function(env) {
  binds(env, ".refClassDef") && binds(env, ".self")
}

reference_fields <- function(env) {
  mget(as.character(names(env$.refClassDef@fieldClasses)), env)
}

# The fields, and the methods that the class defines. R copies methods into an object as they are first used.
reference_parts <- function(definition, fields) {
  is_own <- function(method) inherits(method, "refMethodDef") && method@refClassName != "envRefClass"
  methods <- Filter(is_own, as.list(definition@refMethods, all.names = TRUE))
  home <- list2env(fields, parent = definition@refMethods$.objectParent)
  for (name in names(methods)) home[[name]] <- eval(code_of(methods[[name]]), home)
  list(mget(names_in(home), home))
}

reference_class_parts <- function(definition) {
  list(definition@className, definition@fieldClasses, reference_parts(definition, list()))
}

reference_object_parts <- function(env, fields) {
  definition <- env$.refClassDef
  package <- package_of(topenv(definition@refMethods$.objectParent %||% globalenv()))
  if (is.null(package)) {
    reference_parts(definition, fields)
  } else {
    list(definition@className, package_versions(package), fields)
  }
}

remakes_pointer <- function(env) {
  is_reference_object(env) && isTRUE(env$.refClassDef@package %in% known("pointer_remaking_package"))
}

data_fields <- function(env) {
  fields <- reference_fields(env)
  fields[!(names(fields) == "Ptr" & remakes_pointer(env))]
}

# A field that has a class is an active binding, and its value is under another name.
field_variables <- function(env) {
  names <- names_in(env)
  fields <- names(data_fields(env))
  c(intersect(paste0(".->", fields), names), setdiff(fields, substring(names[startsWith(names, ".->")], 4L)))
}

# Such a pointer may lead into the memory of the other fields, so the object cannot be copied.
has_pointer_field <- function(env) {
  is_reference_object(env) && "externalptr" %in% env$.refClassDef@fieldClasses
}
