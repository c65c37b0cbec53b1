version: "2"
linters:
  enable: [bodyclose, errorlint, misspell, nilerr, nolintlint, revive, unconvert, usetesting, wastedassign]
  settings:
    revive:
      rules:
        - name: exported
        - name: package-comments
        - name: unused-parameter
        - name: redefines-builtin-id
        - name: unreachable-code
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
