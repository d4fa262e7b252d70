template:
  bootstrap: 5

reference:
  - title: Cached functions
    contents: [cached, cache_of, cache_invalidate, summary.cachers, cachers_options, code_key, file_key]
  - title: Caches
    contents: [cache_mem, cache_disk, cache_redis, cache_dbi, cache_s3, cache_layered, cache_readonly]
  - title: Using a cache
    contents: [cache_methods, plot.cachers, key_missing, cache_key, cache_key_proxy, deep_size, cachers_error]
  - title: Details
    contents: [cached_details, cache_details]
  - title: For older Shiny apps
    contents: [memoryCache]

articles:
  - title: Manual
    navbar: ~
    contents: [cachers, recipes, from-cachem, packages, storage, deployment, performance]
