#' A cache in an S3 bucket
#'
#' @description
#' `cache_s3()` makes a cache that keeps its values in a bucket, on Amazon S3 or on a server that speaks its protocol.
#' Use it for slow results that a team, the jobs of a cluster or a serverless app should share. Each call is a trip
#' over the network, so put a memory or disk layer on top if you read the same keys often.
#'
#' ```r
#' cache <- cache_s3("sales-data", prefix = "models", max_age = 30 * 86400)
#' cache$set("cars", mtcars)
#' cache$get("cars") # Also works on another machine, with the same bucket and prefix.
#' ```
#'
#' The bucket must exist, and the package curl must be installed. Credentials come from the usual environment
#' variables. If the server is down, you get one warning by default, and your code carries on without the cache.
#'
#' The package memoise has a function of the same name. If you attach both, write `cachers::cache_s3()`.
#'
#' Whoever can write to the bucket can make R load any object, and so run any code.
#'
#' @section Credentials:
#' By default, cachers reads `AWS_ACCESS_KEY_ID`, `AWS_SECRET_ACCESS_KEY` and `AWS_SESSION_TOKEN`. If they are not
#' set and the package paws.common is installed, that looks in AWS's other places, such as profiles and roles.
#'
#' A profile that gives the credentials, or that `AWS_PROFILE` names, also gives the `region` and the `endpoint_url`,
#' when the cache is made. Arguments and environment variables come first. A profile that cannot be read is an error.
#' To trust a private certificate authority, put the path of its PEM file in `AWS_CA_BUNDLE`.
#'
#' You can also give a list with `access_key_id`, `secret_access_key` and, if there is one, `session_token`. For
#' credentials that expire, give a function that returns such a list with an `expiration`, which is a date-time:
#'
#' ```r
#' cache_s3("sales-data", credentials = function() {
#'   new <- sign_in()
#'   list(access_key_id = new$id, secret_access_key = new$secret, session_token = new$token, expiration = new$until)
#' })
#' ```
#'
#' The function is called on first use, again five minutes before the expiration (or halfway to it, if that is
#' later), and when the server refuses the credentials. If it fails once the last ones have expired, that counts as an
#' outage. A saved cache holds the function and not its result. It does hold a list that you give, so take care where
#' you save it.
#'
#' @section Size and expiry:
#' Writes hold the cache to `max_size`, by removing the entries that were written longest ago. A writer lists the
#' objects for that after each twentieth of the limit, so the cache can be over it by that much for each writer. By
#' default there is no limit.
#'
#' An entry that has expired is a miss at once, by the clock of the machine that reads it. Its object stays until it
#' is evicted or you call `prune()`. You can also let the server remove old objects, with a lifecycle rule:
#'
#' ```json
#' {"Rules": [{"Status": "Enabled", "Filter": {"Prefix": "models/"}, "Expiration": {"Days": 31}}]}
#' ```
#'
#' In a versioned bucket, eviction, `prune()` and `reset()` also remove the old versions of the cache's own objects. If
#' the right to do so is missing, one warning gives the lifecycle rule that does it.
#'
#' There is no `max_idle`. A key may have up to 200 characters, and a value up to 2.1 GB once compressed. Listings are
#' slow the first time: see [cache_details].
#'
#' Each value is the object `<prefix>/<key>.rds`, in the checksummed format of [cache_disk()]. An object that cachers
#' did not write is a miss, and counts towards no limit. `prune()` and `reset()` leave it, and `reset()` says so. As
#' on disk, a key of 32 or more hexadecimal digits is always taken for a cache's.
#'
#' @section Computing once:
#' `get_or_set()`, [cached()], `set_if_absent()` and `take()` have one winner among processes, by writes that have a
#' condition. `get_or_set()` holds a lease, as in [cache_dbi()]: if its process is killed, the others wait until it
#' runs out, which by default takes a minute.
#'
#' Some servers ignore conditions, which the cache finds out by trying. There, `get_or_set()` gives one warning and
#' computes without waiting for others, and `set_if_absent()` and `take()` are errors. `vignette("deployment")`
#' lists the servers.
#'
#' @section Rights:
#' A cache needs `s3:GetObject`, `s3:PutObject` and `s3:DeleteObject` under its prefix. `keys()`, `size()`,
#' `entries()`, `stats()`, `prune()`, `reset()` and a finite `max_size` also need `s3:ListBucket`. With the right to
#' read alone you get hits, and a write is an error, which [cache_readonly()] avoids. If you may neither read nor list,
#' the server's answer cannot be told from a miss.
#'
#' With keys from KMS, the cache also needs `kms:GenerateDataKey` and `kms:Decrypt` on the key. In a versioned bucket,
#' removing old versions needs `s3:ListBucketVersions`, `s3:GetObjectVersion` and `s3:DeleteObjectVersion`.
#'
#' @section Buckets with company rules:
#' If the bucket's policy demands encryption, or makes the requester pay, give the `headers` that it asks for:
#'
#' ```r
#' cache_s3("sales-data", headers = c("x-amz-server-side-encryption" = "aws:kms", "x-amz-request-payer" = "requester"))
#' ```
#'
#' Those that describe a new object, as for encryption, tags or a storage class, are sent only with writes. A saved
#' cache holds the headers, and `info()` leaves them out.
#'
#' A bucket with Object Lock works, but keeps every version for its retention time, whatever `max_size` says.
#'
#' These are not supported: directory buckets (S3 Express One Zone), access points named by an ARN, multi-region
#' access points, MFA delete, requests without credentials, and Signature Version 2.
#'
#' @section Outages and refusals:
#' A request that the server asks us to repeat, or whose connection is cut, is tried again for up to `timeout`. After
#' a call fails, calls fail at once for 1.5 seconds. With `on_error = "warn"`, there is one warning for each outage.
#' `get()` is a miss, `set()` and `mset()` return `FALSE`, and `get_or_set()` computes its value. A full server refuses
#' writes at once, and still gives hits. An object that has been archived, as in Glacier, is a miss.
#'
#' `take()`, `set_if_absent()`, `remove()` and `reset()` always raise their errors. So does any call when the server
#' refuses the credentials or a right, when the bucket does not exist, and when this machine's clock is far off.
#'
#' @inheritParams cache_mem
#' @inheritParams cache_redis
#' @param bucket The bucket's name.
#' @param prefix The folder in the bucket, such as `"team/sales"`. It is literal text, and nothing outside it is read
#'   or removed.
#' @param max_size The most bytes that the values may take, once compressed.
#' @param endpoint The address of a server other than Amazon's, such as `"https://minio.example.com:9000"`. The
#'   default is the environment variable `AWS_ENDPOINT_URL_S3` or `AWS_ENDPOINT_URL`, or the profile's
#'   `endpoint_url`. It may end in the bucket's name.
#' @param region The bucket's region. The default is `AWS_REGION`, `AWS_DEFAULT_REGION`, the profile's, or
#'   `"us-east-1"`. If the server names another, the cache follows it.
#' @param credentials `NULL`, a list or a function: see "Credentials".
#' @param timeout How long the server may be silent, in seconds or as a `difftime`. It is checked about once a second.
#'   A transfer that keeps moving may take longer.
#' @param headers `NULL`, or a named character vector of headers to add to requests: see "Buckets with company rules".
#' @return A cache: see [cache_methods].
#' @export
#' @examplesIf requireNamespace("curl", quietly = TRUE)
#' # Making the cache sends no request.
#' shared <- cache_s3("sales-data", prefix = "models", region = "eu-west-1")
#'
#' # A memory layer saves trips over the network. It notices others' changes within a second.
#' cache <- cache_layered(cache_mem(), shared)
cache_s3 <- function(bucket, prefix = "cachers", max_age = Inf, max_size = Inf, missing = key_missing(),
                     endpoint = NULL, region = NULL, credentials = NULL, timeout = 5, on_error = c("warn", "stop"),
                     compress = TRUE, logfile = NULL, headers = NULL) {
  if (!is.null(credentials) && !is.function(credentials)) read_credentials(credentials, "`credentials`")
  place <- if (is.null(credentials) && (is.null(endpoint) || is.null(region))) default_place()
  endpoint <- endpoint %||% place$endpoint %||% first_variable("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL")
  region <- region %||% place$region %||% first_variable("AWS_REGION", "AWS_DEFAULT_REGION") %||% "us-east-1"
  text <- function(x, name) utf8_bytes(check_string(x, name))
  # Stored: these names are part of a saved cache.
  settings <- c(check_limits(max_size, max_age, Inf, Inf, "lru"), list(
    bucket = text(bucket, "bucket"), prefix = text(prefix, "prefix"), region = text(region, "region"),
    endpoint = if (!is.null(endpoint)) text(endpoint, "endpoint"), credentials = credentials,
    timeout = check_timeout(timeout), on_error = check_choice(on_error, "on_error", c("warn", "stop")),
    compress = check_flag(compress, "compress"), logfile = check_logfile(logfile), headers = check_headers(headers)
  ))
  require_package("curl", "cache_s3()")
  given <- list(
    bucket = bucket, prefix = prefix, max_age = in_seconds(max_age), max_size = max_size,
    missing = if (base::missing(missing)) default_quosure else rlang::enquo(missing),
    endpoint = endpoint, region = region, timeout = in_seconds(timeout), on_error = settings$on_error,
    compress = compress, logfile = logfile
  )
  new_cache("cache_s3", store_methods(.Call(C_open, "cache_s3", settings), given))
}

# Gives names and values in turn. Rust checks what they say.
check_headers <- function(headers) {
  if (length(headers) == 0L) {
    return(NULL)
  }
  is_text <- (is.character(headers) || is.list(headers)) && all(vapply(headers, is_filled_string, NA))
  if (!is_text || !rlang::is_named(headers)) {
    stop_without_call("`headers` must be named strings, such as `c(\"x-amz-request-payer\" = \"requester\")`.")
  }
  joined_bytes(rbind(names(headers), unlist(headers)))
}

warn_unlocked <- function(cause) {
  caution("unlocked", paste(cause, "Going on without a lock, so several may compute the same value."))
}

warn_over_limit <- function(notice) {
  caution("over_limit", notice)
}
