# Fill in a copy, and apply it before kubernetes/. A node refuses to start with this token.
apiVersion: v1
kind: Secret
metadata:
  name: cotree
stringData:
  store: postgresql://cotree:PASSWORD@HOST/cotree?sslmode=verify-full&sslrootcert=/etc/cotree/database-ca.crt
  # The PEM authority that signed the database's certificate.
  database-ca.crt: REPLACE
  # The nodes' PEM chain for the name `cotree`, its key, and the authority that signed it.
  tls.crt: REPLACE
  tls.key: REPLACE
  ca.crt: REPLACE
  tokens.toml: |
    [admin]
    token = "REPLACE"
    write = [""]
