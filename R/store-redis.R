#' A cache in Redis
#'
#' @description
#' `cache_redis()` makes a cache that keeps its values in a Redis server. Use it when several machines should share
#' results, or when your app has no lasting disk. It needs Redis 6.0 or later, or Valkey.
#'
#' ```r
#' cache <- cache_redis("rediss://redis.example.com:6380", prefix = "sales", max_age = 86400)
#' cache$set("cars", mtcars)
#' cache$get("cars") # Also works on another machine, with the same URL and prefix.
#' ```
#'
#' If the server is down, you get one warning by default, and your code carries on without the cache.
#' `vignette("deployment")` shows how to set up a server.
#'
#' Whoever can write to the server can make R load any object, and so run any code. Take care where you save the
#' cache object too: it holds its password, and the contents of `key_file`.
#'
#' @section Size and expiry:
#' The size limit belongs to the server, and cachers never changes a server's settings. So set `maxmemory` there
#' yourself, and a `maxmemory-policy` of `allkeys-lru` or `volatile-lru`.
#'
#' An entry with no `ttl`, `max_age` or `max_idle` expires after 30 days. That lets a full server evict it under
#' `volatile-lru`, which most hosts use. For entries that never expire, give `max_age = Inf`.
#'
#' Redis itself expires each entry, according to the `ttl` and `max_age` of the cache that wrote it. The idle time
#' is set again by each write, and by each hit from a cache that has a `max_idle`. So give the same `max_idle` to
#' all the caches that use one prefix.
#'
#' Redis tells less about its entries than the other stores do: see [cache_details].
#'
#' @section Connections and names:
#' The cache connects when it is first used. It connects again after a fork, deserialization, a restart of the
#' server or the loss of an idle connection.
#'
#' Each value is stored under the name `<prefix>:<key>`, in the checksummed format of [cache_disk()]. If your app has
#' keys of its own under the prefix, `reset()` leaves them, with a warning.
#'
#' @section Passwords that expire:
#' Some hosts hand out tokens that last minutes or hours. Give `password` a function that returns the token, or
#' `list(user = , password = )`:
#'
#' ```r
#' cache_redis("rediss://app@redis.example.com", password = function() fetch_token())
#' ```
#'
#' It is called for each new connection, again after a refusal, and about once a minute while the cache is in use.
#' When its result changes, open connections sign in again. If it fails, the last password is used until the server
#' refuses it, and after that the failure counts as an outage. A saved cache holds the function and not its
#' result.
#'
#' R cannot call the function while your own code runs. So if a host closes connections when their token expires, a
#' `get_or_set()` that computes for longer than that may lose its lease, and another process may then compute too.
#'
#' @section Outages and refusals:
#' When a server is down or frozen, one call waits for up to about `timeout`. For the next 1.5 seconds, calls to
#' that server fail at once. In a cluster, the other shards go on serving. A full server refuses writes, but still
#' gives hits.
#'
#' With `on_error = "warn"`, there is one warning for each outage. `get()` is a miss, `set()` and `mset()` return
#' `FALSE`, and `get_or_set()` computes its value. Listings such as `keys()` leave out what cannot be reached. The
#' same happens when a certificate fails, and when a host refuses commands, as it does if you are over a quota.
#'
#' Some errors are raised whatever `on_error` says. `take()`, `set_if_absent()`, `remove()` and `reset()` always
#' raise theirs. So does any call when Redis refuses the password, the database or a permission, or when `cluster`
#' is wrong.
#'
#' A value is too large if it is over 512 MiB once compressed, is over a quarter of the server's `maxmemory`, or is
#' refused by the server. That does not count as an outage. With `on_error = "warn"`, the write returns `FALSE`
#' with a warning that gives the reason, and `mset()` still stores the other values.
#'
#' While `get_or_set()` computes, it holds a *lease*: a lock that expires unless it is renewed. A server that
#' forbids the command `EVAL` can renew neither that lease nor `max_idle`. One warning says so.
#'
#' @inheritParams cache_mem
#' @param url The server's address, as `redis://[[user]:password@]host[:port][/database]`. Use `rediss://` for an
#'   encrypted (TLS) connection, and `unix:///path/to/socket?db=0&user=...&pass=...` for a socket. After a host, the
#'   parameters `db=3` and `ssl=true` (or `tls=true`) work too, and any other is ignored with a warning.
#'
#'   For a cluster, give several nodes, as a vector or with commas between the URLs. One of them needs to be up, and
#'   one needs to have the password.
#' @param prefix Literal text that sets this cache's keys apart from all others on the server, such as the name of
#'   your app.
#' @param max_age How long an entry lives after it is written, in seconds or as a `difftime`. With `NULL`, one that
#'   has no other end lives for 30 days.
#' @param timeout How long to wait for the server, in seconds or as a `difftime`.
#' @param on_error Whether an outage or a refusal gives a warning or an error: see "Outages and refusals".
#' @param cluster Whether `url` names nodes of a Redis Cluster.
#' @param ca_file A PEM file of the certificate authorities to trust for `rediss://`, in place of the system's. It
#'   may also be the server's own certificate.
#' @param compress `FALSE` turns off compression. The values still have checksums.
#' @param cert_file,key_file PEM files of a certificate to show to the server, and of its private key. The key must
#'   have no passphrase. `cert_file` may hold both.
#' @param verify `FALSE` accepts any certificate, for hosts that give you none to trust. Traffic is still encrypted,
#'   but anyone on the network path can pose as the server.
#' @param password `NULL`, or a password that takes the place of one in `url` and needs no encoding. For a password
#'   that expires, give a function: see "Passwords that expire". With either, `redis://app@host` names a user.
#' @return A cache: see [cache_methods].
#' @export
#' @examples
#' # Making the cache opens no connection.
#' shared <- cache_redis("rediss://app:secret@redis.example.com/1", prefix = "sales")
#' shared$info()$url
#'
#' # A memory layer saves trips over the network. It notices others' changes within a second.
#' cache <- cache_layered(cache_mem(), shared)
cache_redis <- function(url = Sys.getenv("REDIS_URL", "redis://127.0.0.1:6379"), prefix = "cachers",
                        max_age = NULL, max_idle = Inf, missing = key_missing(), timeout = 2,
                        on_error = c("warn", "stop"), cluster = FALSE, ca_file = NULL, compress = TRUE,
                        logfile = NULL, cert_file = NULL, key_file = NULL, verify = TRUE, password = NULL) {
  # First, since any other error would show the call, and a key that was pasted into it.
  tls <- read_tls_files(ca_file, cert_file, key_file)
  is_from_environment <- base::missing(url)
  urls <- check_urls(url, is_from_environment)
  settings <- list(
    url = joined_bytes(urls),
    prefix = utf8_bytes(check_string(prefix, "prefix")),
    max_age = check_seconds(max_age %||% Inf, "max_age"),
    keeps_for_ever = !is.null(max_age),
    max_idle = check_seconds(max_idle, "max_idle"),
    timeout = check_timeout(timeout),
    on_error = check_choice(on_error, "on_error", c("warn", "stop")),
    cluster = check_flag(cluster, "cluster"),
    ca_pem = tls$ca_file, cert_pem = tls$cert_file, key_pem = tls$key_file,
    trusts_anyone = !check_flag(verify, "verify"),
    compress = check_flag(compress, "compress"),
    logfile = check_logfile(logfile), password = check_password(password)
  )
  handle <- open_redis(settings, is_from_environment)
  given <- list(
    url = public_url(handle), prefix = prefix,
    max_age = in_seconds(max_age %||% Inf), max_idle = in_seconds(max_idle),
    missing = if (base::missing(missing)) default_quosure else rlang::enquo(missing),
    timeout = in_seconds(timeout), on_error = settings$on_error, cluster = cluster, ca_file = ca_file,
    compress = compress, logfile = logfile, cert_file = cert_file, key_file = key_file, verify = verify
  )
  new_cache("cache_redis", store_methods(handle, given))
}

warn_no_scripts <- function(cause) {
  caution("scripts", cause)
}
