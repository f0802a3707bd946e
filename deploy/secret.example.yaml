# Fill in a copy, and apply it before kubernetes/. A node refuses to start with this token.
apiVersion: v1
kind: Secret
metadata:
  name: cotree
stringData:
  store: postgresql://cotree:PASSWORD@HOST/cotree?sslmode=require
  tokens.toml: |
    [admin]
    token = "REPLACE"
    write = [""]
