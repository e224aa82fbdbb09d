DECLARE
  logging text := '';
  table_owners oid[];
  lasting_owner regrole;
BEGIN
  IF to_regclass('calb_changes') IS NULL THEN
    -- A subscriber halts at the first row of a table that it lacks. Unlogged ones are not published.
    IF EXISTS (SELECT FROM pg_publication WHERE puballtables) THEN
      logging := 'UNLOGGED';
    ELSIF to_regclass('pg_catalog.pg_publication_namespace') IS NOT NULL THEN
      IF EXISTS (
        SELECT FROM pg_publication_namespace JOIN pg_namespace own ON own.oid = pnnspid
        WHERE nspname = current_schema
      ) THEN
        logging := 'UNLOGGED';
      END IF;
    END IF;

    EXECUTE format('CREATE %s TABLE calb_changes (
      xid xid8 NOT NULL DEFAULT pg_current_xact_id(), tag text NOT NULL)', logging);
    CREATE INDEX ON calb_changes (xid);
    ALTER TABLE calb_changes REPLICA IDENTITY FULL;
    EXECUTE format('CREATE %s TABLE IF NOT EXISTS calb_feed (
      only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
      pruned pg_snapshot NOT NULL DEFAULT ''1:1:'',
      mark pg_snapshot NOT NULL DEFAULT pg_current_snapshot(),
      marked_at timestamptz NOT NULL DEFAULT now())', logging);
    INSERT INTO calb_feed DEFAULT VALUES ON CONFLICT DO NOTHING;
    is_new_feed := true;

    -- A role that installs as a member of the tables' owner may be revoked tomorrow.
    table_owners := ARRAY(
      SELECT DISTINCT relowner FROM (VALUES (NULL)@watches@
      ) declared (table_name) JOIN pg_class ON oid = to_regclass(table_name));
    lasting_owner := table_owners[1];
    IF cardinality(table_owners) = 1 AND current_setting('is_superuser') = 'off' THEN
      BEGIN
        EXECUTE format('ALTER TABLE calb_changes OWNER TO %s', lasting_owner);
        EXECUTE format('ALTER TABLE calb_feed OWNER TO %s', lasting_owner);
      EXCEPTION WHEN insufficient_privilege THEN NULL;
      END;
    END IF;
  END IF;
END;
