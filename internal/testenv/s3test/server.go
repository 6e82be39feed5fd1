// Package s3test runs a real S3 server on loopback for tests, behind a proxy
// that counts requests and can be made faulty.
//
// The server is MinIO. With CAPSULE_TEST_S3_SERVER=versitygw it is that program,
// which is stricter. Either must be on the PATH.
package s3test

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/credentials"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/aws-sdk-go-v2/service/sts"
	ststypes "github.com/aws/aws-sdk-go-v2/service/sts/types"

	"example.com/capsule/internal/testenv"
)

// The server's region and its invented credentials.
const (
	Region    = "eu-west-1"
	AccessKey = "invented-access-key"
	SecretKey = "invented-secret-key-for-tests"
)

// A Server is a running S3 server.
type Server struct {
	URL     string
	Client  *s3.Client // goes straight to the server
	program string
}

// Start runs a server until the test ends. That takes about a second, so subtests should share one.
func Start(t testing.TB) *Server {
	t.Helper()
	testenv.NeedSockets(t)
	program := cmp.Or(os.Getenv("CAPSULE_TEST_S3_SERVER"), "minio")
	var err error
	for range 3 { // another process may take the port first
		address := UnusedAddress(t)
		s := &Server{URL: "http://" + address, program: program}
		s.Client = s3.New(s3.Options{
			BaseEndpoint: &s.URL, Region: Region, UsePathStyle: true, RetryMaxAttempts: 1,
			Credentials: credentials.NewStaticCredentialsProvider(AccessKey, SecretKey, ""),
		})
		err = s.run(t, address)
		if err == nil {
			return s
		}
	}
	t.Fatal(err)
	return nil
}

func (s *Server) run(t testing.TB, address string) error {
	home, data := t.TempDir(), t.TempDir()
	var cmd *exec.Cmd
	if s.program == "versitygw" {
		cmd = testenv.Command(t, s.program, "--quiet", "--port", address, "--region", Region, "--access", AccessKey, "--secret", SecretKey,
			"posix", "--versioning-dir", t.TempDir(), data)
	} else {
		cmd = testenv.Command(t, s.program, "server", "--quiet", "--address", address, data)
	}
	cmd.Env = []string{
		"HOME=" + home, "MINIO_UPDATE=off", "MINIO_BROWSER=off", "MINIO_CALLHOME_ENABLE=off",
		"MINIO_ROOT_USER=" + AccessKey, "MINIO_ROOT_PASSWORD=" + SecretKey, "MINIO_SITE_REGION=" + Region,
	}
	var output bytes.Buffer
	cmd.Stdout, cmd.Stderr = &output, &output
	testenv.Do(cmd.Start())
	exited := make(chan struct{})
	go func() {
		_ = cmd.Wait() // it is killed when the test's context ends
		close(exited)
	}()
	t.Cleanup(func() { <-exited })

	deadline := time.After(2 * time.Minute)
	for {
		err := s.checkReady(t.Context())
		if err == nil {
			return nil
		}
		select {
		case <-exited:
			return fmt.Errorf("%s ended at once:\n%s", s.program, &output)
		case <-deadline:
			t.Fatalf("%s does not answer: %v", s.program, err)
		case <-time.After(50 * time.Millisecond):
		}
	}
}

// checkReady fails while the server is starting. MinIO lists buckets before it can give out
// credentials, so it is asked for some too.
func (s *Server) checkReady(ctx context.Context) error {
	_, err := s.Client.ListBuckets(ctx, &s3.ListBucketsInput{})
	if err == nil && s.program == "minio" {
		_, err = s.credentialsFor(ctx, "s3:GetObject")
	}
	return err
}

// credentialsFor asks MinIO for temporary credentials that allow only those actions.
func (s *Server) credentialsFor(ctx context.Context, actions ...string) (*ststypes.Credentials, error) {
	policy := fmt.Sprintf(`{"Version":"2012-10-17","Statement":[{"Effect":"Allow","Action":["%s"],"Resource":["arn:aws:s3:::*"]}]}`, strings.Join(actions, `","`))
	client := sts.New(sts.Options{BaseEndpoint: &s.URL, Region: Region, Credentials: s.Client.Options().Credentials})
	role, err := client.AssumeRole(ctx, &sts.AssumeRoleInput{
		RoleArn: aws.String("arn:aws:iam::000000000000:role/invented"), RoleSessionName: aws.String("test"), Policy: &policy,
	})
	if err != nil {
		return nil, err
	}
	return role.Credentials, nil
}

// UnusedAddress returns a loopback address on which nothing listens.
func UnusedAddress(t testing.TB) string {
	testenv.NeedSockets(t)
	listener := testenv.Must(new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0"))
	testenv.Do(listener.Close())
	return listener.Addr().String()
}

// A Bucket is a new bucket, with a proxy of its own in front of the server.
// Its methods go around the proxy.
type Bucket struct {
	*Proxy
	Name string
	// Env is the variables with which a program reaches the bucket through the proxy,
	// and nothing else: neither AWS, nor a metadata service, nor the user's own settings.
	Env []string

	t      testing.TB
	server *Server
}

// NewBucket makes a bucket.
func (s *Server) NewBucket(t testing.TB, options ...func(*s3.CreateBucketInput)) *Bucket {
	t.Helper()
	b := &Bucket{Proxy: newProxy(t, s.URL), Name: "test-" + strings.ToLower(rand.Text()[:8]), t: t, server: s}
	request := &s3.CreateBucketInput{Bucket: &b.Name}
	if s.program == "versitygw" {
		request.CreateBucketConfiguration = &types.CreateBucketConfiguration{LocationConstraint: Region}
	}
	for _, option := range options {
		option(request)
	}
	testenv.Must(s.Client.CreateBucket(t.Context(), request))
	b.Env = []string{
		"AWS_ENDPOINT_URL=" + b.Endpoint, "AWS_REGION=" + Region, "AWS_EC2_METADATA_DISABLED=true",
		"AWS_ACCESS_KEY_ID=" + AccessKey, "AWS_SECRET_ACCESS_KEY=" + SecretKey,
	}
	settings := t.TempDir()
	testenv.WriteFiles(settings, map[string]string{"config": "", "credentials": ""})
	b.Env = append(b.Env, "AWS_CONFIG_FILE="+filepath.Join(settings, "config"), "AWS_SHARED_CREDENTIALS_FILE="+filepath.Join(settings, "credentials"))
	return b
}

// Setenv puts Env in place of all the user's AWS settings, for a test that runs in this process.
func (b *Bucket) Setenv() {
	for _, variable := range os.Environ() {
		name, _, _ := strings.Cut(variable, "=")
		if strings.HasPrefix(name, "AWS_") {
			b.t.Setenv(name, "") // which restores it afterwards
			testenv.Do(os.Unsetenv(name))
		}
	}
	for _, variable := range b.Env {
		name, value, _ := strings.Cut(variable, "=")
		b.t.Setenv(name, value)
	}
}

// AllowOnly adds temporary credentials to Env, which allow only those actions.
func (b *Bucket) AllowOnly(actions ...string) {
	if b.server.program != "minio" {
		b.t.Skip("only MinIO issues temporary credentials")
	}
	issued := testenv.Must(b.server.credentialsFor(b.t.Context(), actions...))
	b.Env = append(b.Env, "AWS_ACCESS_KEY_ID="+*issued.AccessKeyId, "AWS_SECRET_ACCESS_KEY="+*issued.SecretAccessKey, "AWS_SESSION_TOKEN="+*issued.SessionToken)
}

// URL returns the s3:// address of a key.
func (b *Bucket) URL(key string) string { return "s3://" + b.Name + "/" + key }

// Put writes an object.
func (b *Bucket) Put(key string, content []byte) {
	testenv.Must(b.server.Client.PutObject(context.Background(), &s3.PutObjectInput{Bucket: &b.Name, Key: &key, Body: bytes.NewReader(content)}))
}

// Get reads an object, which must exist.
func (b *Bucket) Get(key string) []byte {
	out := testenv.Must(b.server.Client.GetObject(context.Background(), &s3.GetObjectInput{Bucket: &b.Name, Key: &key}))
	defer out.Body.Close()
	return testenv.Must(io.ReadAll(out.Body))
}

// Remove deletes an object.
func (b *Bucket) Remove(key string) {
	testenv.Must(b.server.Client.DeleteObject(context.Background(), &s3.DeleteObjectInput{Bucket: &b.Name, Key: &key}))
}

// Keys returns the keys of the first 1,000 objects, in order.
func (b *Bucket) Keys() (keys []string) {
	for _, object := range testenv.Must(b.server.Client.ListObjectsV2(context.Background(), &s3.ListObjectsV2Input{Bucket: &b.Name})).Contents {
		keys = append(keys, *object.Key)
	}
	return keys
}

// UnfinishedUploads counts the multipart uploads to a key that were neither completed nor aborted.
func (b *Bucket) UnfinishedUploads(key string) int {
	return len(testenv.Must(b.server.Client.ListMultipartUploads(context.Background(), &s3.ListMultipartUploadsInput{Bucket: &b.Name, Prefix: &key})).Uploads)
}
