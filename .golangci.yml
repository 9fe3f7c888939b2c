version: "2"

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - durationcheck
    - errorlint
    - forbidigo
    - gochecksumtype
    - gocritic
    - gocyclo
    - gosec
    - misspell
    - nolintlint
    - revive
    - rowserrcheck
    - sqlclosecheck
    - testifylint
    - unconvert
    - usestdlibvars
  settings:
    forbidigo:
      forbid:
        - pattern: ^time\.(NewTimer|NewTicker|Tick)$
          msg: use wake.Alarm, which is safe under synctest with -race
    gocyclo:
      min-complexity: 22
    gosec:
      excludes:
        - G104 # errcheck does this
        - G115 # flags every integer conversion
        - G304 # opening the file that the user names is the job
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    rules:
      # Closing what was only read, and printing, have no error worth handling.
      - linters: [errcheck]
        source: "^\\s*defer .*\\.(Close|Rollback)\\("
      - linters: [errcheck]
        text: "fmt\\.Fprint"
      # Tests use seeded randomness, made-up secrets and their own subprocesses.
      - linters: [gosec]
        path: "_test\\.go$"
      # These use tickers only outside synctest.
      - linters: [forbidigo]
        path: "_test\\.go$|^internal/(bench|e2e)/"

formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/eventhub-go/eventhub]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
