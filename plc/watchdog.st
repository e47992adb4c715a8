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
    LastBeat : INT := -1;       (* -1 until the first cycle has seen Heartbeat *)
    TimeLeft : TIME;
    Timer    : TON;
  END_VAR

  Alive := (Alive + 1) MOD 30000;

  (* A value that is there at the start is no beat, nor is one that a restart has cleared. *)
  IF LastBeat <> -1 AND Heartbeat <> LastBeat AND Heartbeat <> 0 THEN
    TimeLeft := Patience;
    Timer(IN := FALSE, PT := Patience);
  END_IF;
  LastBeat := Heartbeat;

  (* If a restart sets the timer back, the time is up. So any variable may be retained or not. *)
  Timer(IN := TRUE, PT := Patience);
  IF Patience - Timer.ET > TimeLeft THEN
    TimeLeft := T#0s;
  ELSE
    TimeLeft := Patience - Timer.ET;
  END_IF;
  Silent := TimeLeft <= T#0s;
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
  ELSIF Silent AND Setpoint > SafeFeed THEN   (* a stop stays a stop *)
    Setpoint := SafeFeed;
  END_IF;
  IF Setpoint > 0.0 THEN                      (* not so for a NaN *)
    Demand := LIMIT(0.0, Setpoint, MaxFeed);
  ELSE
    Demand := 0.0;
  END_IF;
END_FUNCTION_BLOCK
