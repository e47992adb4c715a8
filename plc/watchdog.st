(* The PLC's side of the heartbeat. Call each block once in every cycle. *)

FUNCTION_BLOCK Watchdog
  VAR_INPUT
    Heartbeat : INT;            (* written by the service *)
    Patience  : TIME := T#30s;  (* several of its scans *)
  END_VAR
  VAR_OUTPUT
    Silent : BOOL := TRUE;      (* the service is gone, or has not yet been seen *)
    Alive  : INT;               (* for the service to read: plant_heartbeat *)
  END_VAR
  VAR
    LastBeat : INT;
    Started  : BOOL;
    Silence  : TON;
  END_VAR

  Alive := (Alive + 1) MOD 30000;
  IF Started AND Heartbeat <> LastBeat THEN
    Silent := FALSE;
  END_IF;
  Silence(IN := Heartbeat = LastBeat, PT := Patience);
  IF Silence.Q THEN
    Silent := TRUE;
  END_IF;
  LastBeat := Heartbeat;
  Started := TRUE;
END_FUNCTION_BLOCK

(* A pump that is given a rate. *)
FUNCTION_BLOCK FeedByRate
  VAR_INPUT
    Silent    : BOOL;           (* from the Watchdog *)
    Remote    : BOOL := TRUE;   (* the local switch: FALSE while the service is in shadow *)
    LocalFeed : REAL;
    SafeFeed  : REAL;           (* the config's pump.safe *)
    MaxFeed   : REAL;
  END_VAR
  VAR_IN_OUT
    Setpoint : REAL;            (* written by the service *)
  END_VAR
  VAR_OUTPUT
    Demand : REAL;
  END_VAR

  (* The service reads the set-point back, and takes over from it without a bump. *)
  IF NOT Remote THEN
    Setpoint := LocalFeed;
  ELSIF Silent THEN
    Setpoint := MIN(Setpoint, SafeFeed);   (* a stop stays a stop *)
  END_IF;
  Demand := LIMIT(0.0, Setpoint, MaxFeed);
END_FUNCTION_BLOCK
